package wire

import (
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Watch asks for the change feed of a range, and needs [LockLevel]. It is a long poll:
// a service that has no event waits for one, for less than a timeout. The reply has a
// Feed. A site that is Behind does not wait, since another may know more.
type Watch struct {
	Range txlog.Range
	// After is nil to ask only for the cursor after every commit so far.
	After *FeedCursor
	// Resolves asks for every commit across groups, even with no write in the range.
	Resolves bool
	// Locks asks for [Feed.Locked].
	Locks bool
}

// Fields implements [codec.Message].
func (w *Watch) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &w.Range)
	codec.Optional(c, 2, &w.After)
	codec.Bool(c, 3, &w.Resolves)
	codec.Bool(c, 4, &w.Locks)
}

// Feed is all the events after the cursor of a [Watch], up to End.
type Feed struct {
	Events []Event
	End    FeedCursor
	// Locked is set unless the range is known to have no write lock at End.
	Locked bool
	// Dropped says that what follows End is a drop of the group.
	Dropped bool
	// Missing says that the site lacks the log after End. The reply then has the site's
	// Chain. It is no error, since the site is sound and another may have that log.
	Missing bool
}

// Fields implements [codec.Message].
func (f *Feed) Fields(c *codec.Coder) {
	codec.List(c, 1, &f.Events)
	codec.Struct(c, 2, &f.End)
	codec.Bool(c, 3, &f.Locked)
	codec.Bool(c, 4, &f.Dropped)
	codec.Bool(c, 5, &f.Missing)
}

// Event is what one transaction wrote in a range.
type Event struct {
	// Cursor lies just after the transaction.
	Cursor FeedCursor
	// ID is that of the group's part, if the transaction spans groups.
	ID     txlog.ID
	Writes []txlog.Write
	// Groups are those that a transaction across groups wrote.
	Groups []txlog.Group
}

// Fields implements [codec.Message].
func (e *Event) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &e.Cursor)
	codec.Struct(c, 2, &e.ID)
	codec.List(c, 3, &e.Writes)
	codec.Strings(c, 4, &e.Groups)
}
