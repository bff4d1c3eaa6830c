package txclient

import (
	"encoding/hex"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Cursor is a place in a group's log, from which a watch can resume at any site and with
// any range. It is plain text. Stored together with an event's effects, it gives each
// event exactly once.
type Cursor string

// EventKind says what an [Event] tells.
type EventKind uint8

const (
	// EventCommit is one transaction's writes in the range.
	EventCommit EventKind = iota
	// EventProgress says that all events up to its cursor have been yielded. It comes
	// only with [WithProgress] or [FromScan].
	EventProgress
	// EventScan is some of the cells that [FromScan] found, as puts. A row may go on in
	// the next event. It has no cursor, since a scan cannot be resumed.
	EventScan
)

// Event is one step of [Client.Watch]. The caller may keep and change it.
type Event struct {
	Kind EventKind
	// Position is where the writes are versioned. Several events may share one.
	Position Position
	// Cursor resumes after the event.
	Cursor Cursor
	// ID is that of the commit's [Result] for this group.
	ID ID
	// Writes are in the order in which they took effect.
	Writes []Write

	// Nonce and Groups are set for a transaction across groups. Its events in all groups
	// have the same Nonce, and Groups names those that it wrote, in order.
	Nonce  string
	Groups []string

	// Locked is set on an [EventProgress] if a transaction across groups may hold a write
	// lock in the range. That one may have been acknowledged, and its event is yet to
	// come. Otherwise the events so far add up to a true snapshot of the range.
	Locked bool
}

// WriteKind says what a [Write] did.
type WriteKind uint8

// The kinds of write are named after the methods of [Tx].
const (
	WritePut WriteKind = iota
	WriteDelete
	WriteDeleteRow
	WriteAdd
)

// Write is one change to an attribute, or with [WriteDeleteRow] to a whole row.
type Write struct {
	Kind      WriteKind
	Key, Attr string
	// Value is what the attribute holds now. It is nil exactly after a delete.
	Value []byte
	// Delta is all that a [WriteAdd] added, and Sum is Value as a number.
	Delta, Sum int64
}

func commitEvent(group txlog.Group, e *wire.Event) Event {
	event := Event{
		Position: Position(e.Cursor.Position), Cursor: Cursor(e.Cursor.Text(group)),
		ID: ID(e.ID.Text(group)), Writes: make([]Write, len(e.Writes)),
	}
	for i := range e.Writes {
		event.Writes[i] = writeOf(&e.Writes[i])
	}
	for _, name := range e.Groups {
		event.Groups = append(event.Groups, string(name))
	}
	if len(e.Groups) > 0 {
		event.Nonce = hex.EncodeToString(e.ID.Nonce[:])
	}
	return event
}

func writeOf(logged *txlog.Write) Write {
	switch logged.Kind {
	case txlog.DeleteRow:
		return Write{Kind: WriteDeleteRow, Key: logged.Key}
	case txlog.DeleteAttr:
		return Write{Kind: WriteDelete, Key: logged.Key, Attr: logged.Attr}
	}
	w := Write{Key: logged.Key, Attr: logged.Attr, Value: txlog.Present(logged.Value)}
	if len(logged.Adds) > 0 {
		w.Kind = WriteAdd
		w.Sum, _ = txlog.IntegerOf(w.Value)
		for _, add := range logged.Adds {
			w.Delta += add.Delta
		}
	}
	return w
}

func progressEvent(group txlog.Group, feed *wire.Feed) Event {
	return Event{Kind: EventProgress, Position: Position(feed.End.Position), Cursor: Cursor(feed.End.Text(group)), Locked: feed.Locked}
}

func scanEvent(page *wire.Page) Event {
	event := Event{Kind: EventScan, Position: Position(page.At), Writes: make([]Write, len(page.Cells))}
	for i, c := range page.Cells {
		event.Writes[i] = Write{Key: c.Key, Attr: c.Attr, Value: txlog.Present(c.Value)}
	}
	return event
}
