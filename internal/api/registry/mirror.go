package registry

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/txclient"
)

// View is the registry as it was at one moment. It never changes.
type View struct {
	head   head
	users  map[TokenHash]Named[*User]
	tables map[string]Version
}

// Guarded reports whether a user was ever added.
func (v *View) Guarded() bool { return v.head.guarded }

// User returns the user that has a token.
func (v *View) User(hash TokenHash) (Named[*User], bool) {
	user, found := v.users[hash]
	return user, found
}

// TableVersion returns the version of a group's record as a table.
func (v *View) TableVersion(group string) Version { return v.tables[group] }

// Mirror keeps a recent [View] while [Mirror.Run] runs. It is safe for concurrent use.
type Mirror struct {
	registry *Registry
	state    atomic.Pointer[mirrored]
	hurry    chan struct{}
}

// mirrored is what one refresh left.
type mirrored struct {
	view *View
	// confirmedAt is when the last refresh that succeeded began.
	confirmedAt time.Time
	// replaced is closed by the next refresh.
	replaced chan struct{}
}

// NewMirror returns a mirror that has yet to see anything.
func NewMirror(r *Registry) *Mirror {
	m := &Mirror{registry: r, hurry: make(chan struct{}, 1)}
	m.state.Store(&mirrored{view: new(View), replaced: make(chan struct{})})
	return m
}

// Run refreshes the mirror four times in a lease, and on demand, until the context ends.
func (m *Mirror) Run(ctx context.Context, log logrus.FieldLogger) {
	for failing := false; ctx.Err() == nil; {
		old := m.state.Load()
		next := &mirrored{view: old.view, confirmedAt: old.confirmedAt, replaced: make(chan struct{})}
		began, hurry := time.Now(), m.hurry
		if view, err := m.read(ctx, old.view); err == nil {
			next.view = view
			next.confirmedAt = began
			failing = false
		} else {
			if ctx.Err() == nil && !failing {
				log.WithError(err).Warn("the API cannot confirm its users and tables, and refuses calls until it can")
			}
			failing = true
			hurry = nil // or waiting callers would have it fail in a tight loop
		}
		m.state.Store(next)
		close(old.replaced)
		select {
		case <-hurry:
		case <-time.After(m.registry.lease / 4):
		case <-ctx.Done():
		}
	}
}

// read returns the old view if nothing has changed.
func (m *Mirror) read(ctx context.Context, old *View) (*View, error) {
	ctx, cancel := context.WithTimeout(ctx, 4*m.registry.lease)
	defer cancel()
	tx, err := m.registry.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer tx.Rollback()
	var h head
	if _, err := get(tx, headRow, &h); err != nil || h == old.head {
		return old, err
	}
	view := &View{head: h, users: map[TokenHash]Named[*User]{}, tables: map[string]Version{}}
	for user, err := range scan[User](tx, userPrefix, "") {
		if err != nil {
			return nil, err
		}
		view.users[user.Record.TokenHash] = Named[*User]{user.Name, &user.Record}
	}
	for table, err := range scan[Table](tx, tablePrefix, "") {
		if err != nil {
			return nil, err
		}
		view.tables[table.Name] = table.Record.Version
	}
	return view, nil
}

// Last returns the newest view and its age, without waiting. Nothing may be granted by it.
func (m *Mirror) Last() (*View, time.Duration) {
	state := m.state.Load()
	return state.view, time.Since(state.confirmedAt)
}

// Recent returns a view that is within its lease, and waits for one if need be.
func (m *Mirror) Recent(ctx context.Context) (*View, error) {
	if view, age := m.Last(); age < m.registry.lease {
		return view, nil
	}
	return m.Confirmed(ctx)
}

// Confirmed waits for a recent view that has every change from before the call. After two
// leases it gives [txclient.ErrUnavailable].
func (m *Mirror) Confirmed(ctx context.Context) (*View, error) {
	asked := time.Now()
	ctx, cancel := context.WithTimeout(ctx, 2*m.registry.lease)
	defer cancel()
	for {
		state := m.state.Load()
		if !state.confirmedAt.Before(asked) && time.Since(state.confirmedAt) < m.registry.lease {
			return state.view, nil
		}
		select {
		case m.hurry <- struct{}{}:
		default:
		}
		select {
		case <-state.replaced:
		case <-ctx.Done():
			// Strangers see this too, so the cause, with its addresses, goes to the log alone.
			return nil, fmt.Errorf("%w: this site cannot confirm its users and tables with a majority", txclient.ErrUnavailable)
		}
	}
}
