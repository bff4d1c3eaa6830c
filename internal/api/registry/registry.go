// Package registry keeps the API's users and tables, as rows of the system group.
//
// A [Registry] reads and changes them by ordinary transactions. A call of the API cannot
// afford one of those, so each service has a [Mirror], which it trusts for one *lease*: the
// cluster's timeout, from before it was last confirmed. A change that takes something away
// waits for that long after its commit, and is then in force at every site.
//
// The rejected design reads the rows in each transaction. Every commit would then span the
// system group.
package registry

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/steer"
	"github.com/paxoscp/paxoscp/txclient"
)

var (
	// ErrExists means that the name of a new user or table is taken.
	ErrExists = errors.New("already exists")
	// ErrChanged means that a table does not have the version that was expected.
	ErrChanged = errors.New("the table has changed")
)

const headRow = "registry"

// head changes with every user and table, so a mirror need read nothing else.
type head struct {
	serial  uint64
	guarded bool
}

func (h *head) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &h.serial)
	codec.Bool(c, 2, &h.guarded)
}

// Registry is the users and tables, through a client. It is safe for concurrent use.
type Registry struct {
	client *txclient.Client
	lease  time.Duration
}

// New returns the registry of a cluster with the given timeout.
func New(client *txclient.Client, timeout time.Duration) *Registry {
	return &Registry{client: client, lease: timeout}
}

func inSystemGroup(ctx context.Context) context.Context {
	return steer.With(ctx, &steer.Plan{System: true})
}

// snapshot returns a transaction that only reads. Unlike View, it does not queue behind the
// client's other transactions.
func (r *Registry) snapshot(ctx context.Context) (*txclient.Tx, error) {
	return r.client.Begin(inSystemGroup(ctx), "")
}

// errUnchanged ends a change that has nothing to do.
var errUnchanged = errors.New("nothing to change")

// change commits an edit, which may run several times, together with a new serial.
func (r *Registry) change(ctx context.Context, edit func(*txclient.Tx, *head) error) error {
	err := r.client.Update(inSystemGroup(ctx), "", func(tx *txclient.Tx) error {
		var h head
		if _, err := get(tx, headRow, &h); err != nil {
			return err
		}
		if err := edit(tx, &h); err != nil {
			return err
		}
		h.serial++
		return put(tx, headRow, &h)
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

// outlastMirrors returns once no mirror from before the call is trusted.
func (r *Registry) outlastMirrors(ctx context.Context) error {
	if err := peers.Sleep(ctx, r.lease); err != nil {
		return &txclient.UnknownOutcomeError{Cause: fmt.Errorf("the change is committed, and may take %v to reach every site: %w", r.lease, err)}
	}
	return nil
}

// get decodes a row into m, and reports whether it exists.
func get(tx *txclient.Tx, key string, m codec.Message) (bool, error) {
	value, err := tx.Get(key, "")
	switch {
	case errors.Is(err, txclient.ErrNotFound):
		return false, nil
	case err != nil:
		return false, err
	}
	return true, codec.Unmarshal(value, m)
}

func put(tx *txclient.Tx, key string, m codec.Message) error {
	return tx.Put(key, "", codec.Marshal(m))
}

// Named is a user or a table with its name.
type Named[T any] struct {
	Name   string
	Record T
}

// scan yields the rows under a prefix that ends in a slash, from a name on.
func scan[T any, P interface {
	*T
	codec.Message
}](tx *txclient.Tx, prefix, first string) iter.Seq2[Named[T], error] {
	end := strings.TrimSuffix(prefix, "/") + "0" // the key after all that have the prefix
	return func(yield func(Named[T], error) bool) {
		for row, err := range tx.Scan(prefix+first, end, 0) {
			named := Named[T]{Name: strings.TrimPrefix(row.Key, prefix)}
			if err == nil {
				err = codec.Unmarshal(row.Attrs[""], P(&named.Record))
			}
			if !yield(named, err) || err != nil {
				return
			}
		}
	}
}
