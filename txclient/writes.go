package txclient

import (
	"bytes"
	"maps"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// rowWrites is what a transaction did to one row. An attribute is in attrs or in adds,
// never both.
type rowWrites struct {
	// deleted hides all that the row held before the transaction.
	deleted bool
	// attrs holds nil for an attribute that was deleted.
	attrs map[string][]byte
	// adds holds the increments of values that the transaction has not written itself.
	adds map[string][]txlog.Add
	// summed marks those of attrs that an increment made.
	summed map[string]bool
}

// set takes nil to delete the attribute.
func (w *rowWrites) set(attr string, value []byte) {
	w.attrs[attr] = value
	delete(w.adds, attr)
	delete(w.summed, attr)
}

func (w *rowWrites) setSum(attr string, sum []byte) {
	if w.summed == nil {
		w.summed = map[string]bool{}
	}
	w.attrs[attr] = sum
	w.summed[attr] = true
}

func (w *rowWrites) addLater(attr string, add txlog.Add) {
	if w.adds == nil {
		w.adds = map[string][]txlog.Add{}
	}
	w.adds[attr] = append(w.adds[attr], add)
}

func (w *rowWrites) deleteAll() {
	clear(w.attrs)
	*w = rowWrites{deleted: true, attrs: w.attrs}
}

// clone returns the writes as they are now, for a reader.
func (w *rowWrites) clone() *rowWrites {
	return &rowWrites{deleted: w.deleted, attrs: maps.Clone(w.attrs), adds: maps.Clone(w.adds)}
}

// get returns the transaction's own value of an attribute, which is nil if it
// is deleted, and whether the transaction has written it at all.
func (w *rowWrites) get(attr string) ([]byte, bool) {
	if w == nil {
		return nil, false
	}
	value, ok := w.attrs[attr]
	return bytes.Clone(value), ok || w.deleted
}

// overlay applies the puts and deletes to a row as it is stored.
func (w *rowWrites) overlay(stored map[string][]byte) {
	if w == nil {
		return
	}
	if w.deleted {
		clear(stored)
	}
	for attr, value := range w.attrs {
		if value == nil {
			delete(stored, attr)
		} else {
			stored[attr] = bytes.Clone(value)
		}
	}
}

// logWrites returns the writes as the log holds them, in order of key.
func (tx *Tx) logWrites() []txlog.Write {
	writes := make([]txlog.Write, 0, len(tx.writes))
	for _, key := range slices.Sorted(maps.Keys(tx.writes)) {
		row := tx.writes[key]
		if row.deleted {
			writes = append(writes, txlog.Write{Kind: txlog.DeleteRow, Key: key})
		}
		for attr, value := range row.attrs {
			if value != nil {
				writes = append(writes, txlog.Write{Kind: txlog.Put, Key: key, Attr: attr, Value: value})
			} else if !row.deleted {
				writes = append(writes, txlog.Write{Kind: txlog.DeleteAttr, Key: key, Attr: attr})
			}
		}
		for attr, adds := range row.adds {
			writes = append(writes, txlog.Write{Kind: txlog.Put, Key: key, Attr: attr, Adds: adds})
		}
	}
	return writes
}
