package embedded

import (
	"bytes"
	"context"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Get implements [store.Data]. It takes one seek for the row's tombstone, and
// one for each attribute that the seek before did not land on.
func (s *Store) Get(ctx context.Context, group store.Group, window store.Window, key string, attrs []string) ([]store.Cell, error) {
	return detach(ctx, s.reads, func() ([]store.Cell, error) { return s.get(ctx, group, window, key, attrs) })
}

func (s *Store) get(ctx context.Context, group store.Group, window store.Window, key string, attrs []string) ([]store.Cell, error) {
	r, err := s.readers.take(s.db)
	if err != nil {
		return nil, err
	}
	defer s.readers.give(r)

	iter, lowestVisible := r.iter, window.Base
	r.key = appendRow(r.key[:0], group, key)
	rowLen := len(r.key)
	r.key = appendTombstone(r.key, window.At)
	if !iter.SeekPrefixGE(r.key) {
		return nil, iter.Error()
	}
	if found := versionKey(iter.Key()); found.isRowTombstone() {
		lowestVisible = max(lowestVisible, found.position())
	}
	var cells []store.Cell
	for _, attr := range attrs {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		r.key = appendCell(r.key[:rowLen], attr, window.At)
		if bytes.Compare(iter.Key(), r.key) < 0 && !iter.SeekPrefixGE(r.key) {
			break
		}
		if found := versionKey(iter.Key()); !bytes.Equal(found.column(), r.key.column()) || found.position() < lowestVisible {
			continue
		}
		value, err := iter.ValueAndErr()
		if err != nil {
			return nil, err
		}
		if value[0] == putMark {
			cells = append(cells, store.Cell{Key: key, Attr: attr, Value: bytes.Clone(value[1:])})
		}
	}
	if err := iter.Error(); err != nil {
		return nil, err
	}
	return cells, nil
}

const maxIdleReaders = 16

// readerPool lets the Gets between two writes share iterators, each of which
// costs about as much to set up as a seek.
type readerPool struct {
	mu    sync.Mutex
	epoch uint64 // counts writes
	idle  []*reader
}

type reader struct {
	iter  *pebble.Iterator
	epoch uint64
	key   versionKey // scratch space
}

func (p *readerPool) take(db *pebble.DB) (*reader, error) {
	p.mu.Lock()
	if last := len(p.idle) - 1; last >= 0 {
		r := p.idle[last]
		p.idle = p.idle[:last]
		p.mu.Unlock()
		return r, nil
	}
	// The epoch is read first, so the iterator is at least as new as it says.
	r := &reader{epoch: p.epoch, key: make(versionKey, 0, 128)}
	p.mu.Unlock()
	var err error
	r.iter, err = db.NewIter(nil)
	return r, err
}

func (p *readerPool) give(r *reader) {
	p.mu.Lock()
	keep := r.epoch == p.epoch && len(p.idle) < maxIdleReaders && r.iter.Error() == nil
	if keep {
		p.idle = append(p.idle, r)
	}
	p.mu.Unlock()
	if !keep {
		_ = r.iter.Close() // repeats the error that Get has returned
	}
}

// expire retires every iterator, as each write must before it returns: they do
// not see it, and they pin memtables and files.
func (p *readerPool) expire() {
	p.mu.Lock()
	stale := p.idle
	p.idle = nil
	p.epoch++
	p.mu.Unlock()
	for _, r := range stale {
		_ = r.iter.Close() // only those without an error were kept
	}
}
