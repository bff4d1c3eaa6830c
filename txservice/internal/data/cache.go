package data

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// Cache is one group's part of the cell cache. It is safe for concurrent use.
//
// It holds facts about the decided log: that a cell has had a value from some
// position up to the applied one. Every write passes through it before the applied
// position moves, so no other service and no collection can make it wrong. A group
// that skips part of the log, or is dropped, starts over in a new space.
type Cache struct {
	shared  *Shared
	memory  Memory
	current atomic.Pointer[space]
	// writing orders fills and applied entries. A fill looks at all that is decided,
	// so an entry that it did not see reaches the cache after it.
	writing sync.Mutex
}

// space is the part of the cell cache that serves a group after so many skips.
type space struct {
	skips uint64
	id    cellcache.Space
}

// NewCache returns an empty cache for a group.
func NewCache(shared *Shared, memory Memory) Cache { return Cache{shared: shared, memory: memory} }

// spaceAfter returns false if the group has skipped again since.
func (c *Cache) spaceAfter(skips uint64) (cellcache.Space, bool) {
	for {
		current := c.current.Load()
		if current != nil && current.skips >= skips {
			return current.id, current.skips == skips
		}
		c.current.CompareAndSwap(current, c.newSpace(skips))
	}
}

func (c *Cache) newSpace(skips uint64) *space {
	return &space{skips, cellcache.Space(c.shared.spaces.Add(1))}
}

// apply takes in the folded writes of one entry, before it counts as applied.
func (c *Cache) apply(skips uint64, at txlog.Position, folded []txlog.Write) {
	id, current := c.spaceAfter(skips)
	if !current {
		return
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	for _, w := range folded {
		if w.Kind == txlog.DeleteRow {
			c.shared.Cells.DeleteRow(id, w.Key)
		}
	}
	for _, w := range folded {
		name := cellcache.Name{Space: id, Key: w.Key, Attr: w.Attr}
		switch w.Kind {
		case txlog.Put:
			c.shared.Cells.Set(name, cellcache.Cell{Since: uint64(at), Value: txlog.Present(w.Value)})
		case txlog.DeleteAttr:
			c.shared.Cells.Set(name, cellcache.Cell{Since: uint64(at)})
		}
	}
}

// get fills in a page of named attributes, if the cache has them all. skips must
// be that of an applied prefix that includes the page's position.
func (c *Cache) get(skips uint64, req *wire.Read, page *wire.Page) bool {
	if len(req.Attrs) == 0 || len(req.Attrs) > pageBytes/cellcache.MaxValue {
		return false
	}
	id, current := c.spaceAfter(skips)
	if !current {
		return false
	}
	for _, attr := range req.Attrs {
		cell, ok := c.shared.Cells.Get(cellcache.Name{Space: id, Key: req.From.Key, Attr: attr})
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

// fill keeps named attributes that were read from the store, unless the log has
// changed one of them since.
func (c *Cache) fill(req *wire.Read, page *wire.Page) {
	if c.shared.Cells == nil || len(req.Attrs) == 0 || len(req.Attrs) > attrsPerGet || page.Next != nil {
		return
	}
	reader := txlog.Tx{ID: txlog.ID{Begin: page.At}}
	for _, attr := range req.Attrs {
		reader.Reads.Cells = append(reader.Reads.Cells, txlog.Cell{Key: req.From.Key, Attr: attr})
	}
	validator := txlog.NewValidator(&reader)

	c.writing.Lock()
	defer c.writing.Unlock()
	since := c.memory.TailFrom(page.At + 1)
	id, current := c.spaceAfter(since.Skips)
	if !current || !unchanged(&validator, since) {
		return
	}
	for _, attr := range req.Attrs {
		cell := cellcache.Cell{Since: uint64(page.At)}
		if i := slices.IndexFunc(page.Cells, func(c wire.Cell) bool { return c.Attr == attr }); i >= 0 {
			cell.Value = txlog.Present(page.Cells[i].Value)
		}
		c.shared.Cells.Set(cellcache.Name{Space: id, Key: req.From.Key, Attr: attr}, cell)
	}
}

// unchanged reports whether the log is known to have left some reads as they were.
func unchanged(reads *txlog.Validator, since driver.Tail) bool {
	return since.Complete && !slices.ContainsFunc(since.Entries, func(e *replica.Entry) bool { return reads.See(e.Record).Fate != txlog.Open })
}
