package sim

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// decided returns all of a group's log that any store has held.
func (s *scribe) decided(name txlog.Group) (records []*txlog.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	entries := s.group(name).entries
	for p := txlog.Position(1); entries[p] != nil; p++ {
		var logged txlog.Logged
		if codec.Unmarshal(entries[p], &logged) != nil {
			break // the scribe has reported it
		}
		records = append(records, logged.At(p))
	}
	return records
}

// feedModel says what a watch must be told. It shares no code with the feed.
type feedModel struct {
	group    txlog.Group
	span     txlog.Range
	resolves bool
	records  []*txlog.Record
}

// comparePlaces orders cursors. Index 0 is the end of its entry.
func comparePlaces(a, b wire.FeedCursor) int {
	return cmp.Or(cmp.Compare(a.Position, b.Position), cmp.Compare(cmp.Or(a.Index, math.MaxUint32), cmp.Or(b.Index, math.MaxUint32)))
}

func (m *feedModel) end() wire.FeedCursor {
	return wire.FeedCursor{Position: txlog.Position(len(m.records))}
}

// between visits the transactions after one place and up to another, each with its cursor.
func (m *feedModel) between(after, through wire.FeedCursor, visit func(*txlog.Tx, wire.FeedCursor)) {
	for _, r := range m.records[max(after.Position, 1)-1 : through.Position] {
		for i := range r.Entry.Txs {
			at := wire.FeedCursor{Position: r.Position, Digest: r.Digest}
			if i < len(r.Entry.Txs)-1 {
				at.Index = uint32(i + 1)
			}
			if comparePlaces(after, at) < 0 && comparePlaces(at, through) <= 0 {
				visit(&r.Entry.Txs[i], at)
			}
		}
	}
}

// checkStep demands that an event is all that lies between two cursors.
func (m *feedModel) checkStep(after, at wire.FeedCursor, got txclient.Event) error {
	switch {
	case comparePlaces(after, at) > 0:
		return errors.New("the cursor went back")
	case int(at.Position) > len(m.records) || at.Position > 0 && m.records[at.Position-1].Digest != at.Digest:
		return errors.New("the cursor is not in the decided log")
	}
	var want, told []txclient.Event
	dropped := false
	m.between(after, at, func(tx *txlog.Tx, at wire.FeedCursor) {
		dropped = dropped || tx.Drop
		if e := m.event(tx, at); len(e.Writes) > 0 || m.resolves && e.Nonce != "" {
			want = append(want, e)
		}
	})
	if got.Kind == txclient.EventCommit {
		told = append(told, got)
	}
	switch {
	case dropped:
		return errors.New("it went past a drop")
	case !reflect.DeepEqual(told, want):
		return fmt.Errorf("got %+v, and the log has %+v", told, want)
	case got.Kind == txclient.EventProgress && !got.Locked && m.locked(at):
		return errors.New("the range is write-locked, and was said not to be")
	}
	return nil
}

func (m *feedModel) event(tx *txlog.Tx, at wire.FeedCursor) txclient.Event {
	e := txclient.Event{
		Position: txclient.Position(at.Position), Cursor: txclient.Cursor(at.Text(m.group)),
		ID: txclient.ID(tx.ID.Text(m.group)), Writes: []txclient.Write{},
	}
	if r := tx.Resolve; r != nil && len(r.Proof) > 0 {
		e.ID, e.Nonce = txclient.ID(r.Part.Text(m.group)), fmt.Sprintf("%x", r.Part.Nonce)
		for _, share := range r.Proof {
			if share.Writes {
				e.Groups = append(e.Groups, string(share.Group))
			}
		}
	}
	for _, logged := range tx.Writes {
		w := txclient.Write{Key: logged.Key, Attr: logged.Attr, Value: append([]byte{}, logged.Value...)}
		switch {
		case logged.Kind == txlog.DeleteRow:
			w.Kind, w.Value = txclient.WriteDeleteRow, nil
		case logged.Kind == txlog.DeleteAttr:
			w.Kind, w.Value = txclient.WriteDelete, nil
		case len(logged.Adds) > 0:
			w.Kind = txclient.WriteAdd
			w.Sum, _ = txlog.IntegerOf(logged.Value)
		}
		for _, add := range logged.Adds {
			w.Delta += add.Delta
		}
		if m.span.Contains(w.Key) {
			e.Writes = append(e.Writes, w)
		}
	}
	return e
}

// locked reports whether a part that writes in the range is open at a place. One that
// was to abort does not count, since a service may know that already.
func (m *feedModel) locked(at wire.FeedCursor) bool {
	open := map[txlog.ID]bool{}
	m.between(wire.FeedCursor{}, at, func(tx *txlog.Tx, _ wire.FeedCursor) {
		switch {
		case tx.Resolve != nil:
			delete(open, tx.Resolve.Part)
		case tx.Part != nil && slices.ContainsFunc(tx.Part.Writes, func(w txlog.Write) bool { return m.span.Contains(w.Key) }):
			open[tx.ID] = true
		}
	})
	m.between(at, m.end(), func(tx *txlog.Tx, _ wire.FeedCursor) {
		if tx.Resolve != nil && len(tx.Resolve.Proof) == 0 {
			delete(open, tx.Resolve.Part)
		}
	})
	return len(open) > 0
}

// checkScan demands the range's cells at a position, in order.
func (m *feedModel) checkScan(p txlog.Position, got []txclient.Write) error {
	cells := map[txlog.Cell][]byte{}
	m.between(wire.FeedCursor{}, wire.FeedCursor{Position: p}, func(tx *txlog.Tx, at wire.FeedCursor) {
		if tx.Drop {
			clear(cells)
		}
		for _, w := range m.event(tx, at).Writes {
			maps.DeleteFunc(cells, func(c txlog.Cell, _ []byte) bool {
				return c.Key == w.Key && (c.Attr == w.Attr || w.Kind == txclient.WriteDeleteRow)
			})
			if w.Value != nil {
				cells[txlog.Cell{Key: w.Key, Attr: w.Attr}] = w.Value
			}
		}
	})
	var want []txclient.Write
	for _, c := range slices.SortedFunc(maps.Keys(cells), txlog.Cell.Compare) {
		want = append(want, txclient.Write{Key: c.Key, Attr: c.Attr, Value: cells[c]})
	}
	if !reflect.DeepEqual(got, want) {
		return fmt.Errorf("the scan gave %+v, and the log %+v", got, want)
	}
	return nil
}

// checkEnd demands a reason in the log for giving up a cursor. That every site has taken
// a snapshot leaves no trace there, though it takes some collection.
func (m *feedModel) checkEnd(after wire.FeedCursor, got error) error {
	var horizon, dropped txlog.Position
	m.between(wire.FeedCursor{}, m.end(), func(tx *txlog.Tx, at wire.FeedCursor) {
		horizon = max(horizon, tx.Horizon)
		if tx.Drop {
			dropped = at.Position
		}
	})
	switch {
	case errors.Is(got, txclient.ErrDropped) && dropped >= after.Next():
	case errors.Is(got, txclient.ErrDropped):
		return fmt.Errorf("got %w, and no drop follows the cursor", got)
	case horizon < after.Next() && (horizon == 0 || !strings.Contains(got.Error(), "snapshot")):
		return fmt.Errorf("got %w, and the horizon never passed %d", got, horizon)
	}
	return nil
}
