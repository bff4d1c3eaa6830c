package txservice

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// defaultCacheBytes holds about a million cells of 100 bytes, or the index of a
// file with 16 million.
const defaultCacheBytes = 160 << 20

func openCache(o Options) (*cellcache.Cache, error) {
	maxBytes := cmp.Or(o.CacheBytes, defaultCacheBytes)
	switch {
	case maxBytes < 0:
		return nil, nil
	case o.CacheDir == "":
		return cellcache.New(maxBytes), nil
	}
	cache, err := cellcache.Open(maxBytes, o.CacheDir)
	if err != nil {
		return nil, fmt.Errorf("cannot keep the cell cache in %q: %w", o.CacheDir, err)
	}
	return cache, nil
}

func (s *Service) spillCache() {
	if err := s.cells.Spill(s.life); err != nil {
		s.log.WithError(err).Warn("the cell cache has given up its file; until a restart, more reads go to the store")
	}
}

// The cell cache holds facts about the decided log: that a cell has had a value
// from some position up to the applied one. Every write passes through it before
// the applied position moves, so no other service and no collection can make it
// wrong. A group that skips part of the log starts over in a new space.

func (s *Service) newSpace() cellcache.Space { return cellcache.Space(s.spaces.Add(1)) }

// cacheWrites takes in the folded writes of one entry, before it counts as applied.
func (s *Service) cacheWrites(space cellcache.Space, at txlog.Position, folded []txlog.Write) {
	for _, w := range folded {
		if w.Kind == txlog.DeleteRow {
			s.cells.DeleteRow(space, w.Key)
		}
	}
	for _, w := range folded {
		switch cell := (cellcache.Cell{Since: uint64(at)}); w.Kind {
		case txlog.Put:
			cell.Value = txlog.Present(w.Value)
			fallthrough
		case txlog.DeleteAttr:
			s.cells.Set(cellcache.Name{Space: space, Key: w.Key, Attr: w.Attr}, cell)
		}
	}
}

// getCached fills in a page of named attributes, if the cache has them all. The
// space must be that of a prefix that includes the page's position.
func (s *Service) getCached(space cellcache.Space, req *wire.Read, page *wire.Page) bool {
	if len(req.Attrs) == 0 || len(req.Attrs) > pageBytes/cellcache.MaxValue {
		return false
	}
	for _, attr := range req.Attrs {
		cell, ok := s.cells.Get(cellcache.Name{Space: space, Key: req.From.Key, Attr: attr})
		if !ok || cell.Since > uint64(page.At) {
			page.Cells = nil
			return false
		}
		if cell.Value != nil {
			page.Cells = append(page.Cells, wire.Cell{Key: req.From.Key, Attr: attr, Value: cell.Value})
		}
	}
	return true
}

// cachePage keeps named attributes that were read from the store, unless the log
// has changed one of them since.
func (g *group) cachePage(req *wire.Read, page *wire.Page) {
	if g.svc.cells == nil || len(req.Attrs) == 0 || len(req.Attrs) > attrsPerGet || page.Next != nil {
		return
	}
	reader := txlog.Tx{ID: txlog.ID{Begin: page.At}}
	for _, attr := range req.Attrs {
		reader.Reads.Cells = append(reader.Reads.Cells, txlog.Cell{Key: req.From.Key, Attr: attr})
	}
	w := txlog.NewValidator(&reader)

	// Under the lock no entry is decided, so any later write comes after this.
	g.mu.Lock()
	defer g.mu.Unlock()
	links, inMemory := g.linksFrom(page.At + 1)
	if !inMemory || slices.ContainsFunc(links, func(l *link) bool { return w.See(l.Record).Fate != txlog.Open }) {
		return
	}
	for _, attr := range req.Attrs {
		cell := cellcache.Cell{Since: uint64(page.At)}
		if i := slices.IndexFunc(page.Cells, func(c wire.Cell) bool { return c.Attr == attr }); i >= 0 {
			cell.Value = txlog.Present(page.Cells[i].Value)
		}
		g.svc.cells.Set(cellcache.Name{Space: g.space, Key: req.From.Key, Attr: attr}, cell)
	}
}
