package registry

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	tablePrefix   = "table/"
	maxSettings   = 64 << 10
	maxTableBytes = 256 << 10
)

// Version tells apart the records of one table. It is random, and 0 only where there is none.
type Version uint64

func newVersion() Version { return Version(1 + rand.Uint64N(math.MaxUint64)) }

// Table is what the Java client needs to show a group as an HBase table. A group that has no
// such record is a table too, with any family.
type Table struct {
	Version  Version
	Families []string
	Disabled bool
	Settings []byte
	// dropped marks what is left of a table. Without it the version would return to 0, which
	// an old client may still hold.
	dropped bool
}

// Fields implements [codec.Message].
func (t *Table) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &t.Version)
	codec.Strings(c, 2, &t.Families)
	codec.Bool(c, 3, &t.Disabled)
	codec.Bytes(c, 4, &t.Settings)
	codec.Bool(c, 5, &t.dropped)
}

func (t *Table) recorded() bool { return t.Version != 0 && !t.dropped }

func (t *Table) check() error {
	if t.Version == 0 {
		return fmt.Errorf("%w: a table's record needs a random version other than 0", txclient.ErrInvalid)
	}
	return errors.Join(
		txlog.CheckSize("table's settings", len(t.Settings), maxSettings),
		txlog.CheckSize("table's record", len(codec.Marshal(t)), maxTableBytes))
}

func (r *Registry) record(ctx context.Context, name string) (Table, error) {
	var t Table
	tx, err := r.snapshot(ctx)
	if err != nil {
		return t, err
	}
	defer tx.Rollback()
	_, err = get(tx, tablePrefix+name, &t)
	return t, err
}

// editTable replaces a table's record, which is zero if there is none.
func (r *Registry) editTable(ctx context.Context, name string, edit func(old Table) (Table, error)) error {
	return r.change(ctx, func(tx *txclient.Tx, _ *head) error {
		var old Table
		if _, err := get(tx, tablePrefix+name, &old); err != nil {
			return err
		}
		t, err := edit(old)
		if err != nil {
			return err
		}
		if err := t.check(); err != nil {
			return err
		}
		return put(tx, tablePrefix+name, &t)
	})
}

// Table describes a table, or gives [txclient.ErrNotFound].
func (r *Registry) Table(ctx context.Context, name string) (Table, error) {
	t, err := r.record(ctx, name)
	if err != nil || t.recorded() {
		return t, err
	}
	for group, err := range r.client.GroupsFrom(ctx, name) {
		if err != nil || group == name {
			return Table{Version: t.Version}, err
		}
		break
	}
	return Table{}, fmt.Errorf("%w: there is no table %q", txclient.ErrNotFound, name)
}

// Tables yields the tables that have a record, from a name on.
func (r *Registry) Tables(ctx context.Context, first string) iter.Seq2[Named[Table], error] {
	return func(yield func(Named[Table], error) bool) {
		tx, err := r.snapshot(ctx)
		if err != nil {
			yield(Named[Table]{}, err)
			return
		}
		defer tx.Rollback()
		for t, err := range scan[Table](tx, tablePrefix, first) {
			if (err != nil || t.Record.recorded()) && !yield(t, err) {
				return
			}
		}
	}
}

// CreateTable makes a table and its group, or gives [ErrExists]. With the same version, it is
// safe to repeat.
func (r *Registry) CreateTable(ctx context.Context, name string, t Table) error {
	if err := t.check(); err != nil {
		return err
	}
	exists := fmt.Errorf("table %q %w", name, ErrExists)
	switch old, err := r.Table(ctx, name); {
	case err == nil && old.Version != t.Version:
		return exists
	case err != nil && !errors.Is(err, txclient.ErrNotFound):
		return err
	}
	err := r.editTable(ctx, name, func(old Table) (Table, error) {
		switch {
		case old.Version == t.Version:
			return old, errUnchanged
		case old.recorded():
			return old, exists
		}
		return t, nil
	})
	if err != nil {
		return err
	}
	return halfDone(CreateGroup(ctx, r.client, name))
}

// halfDone keeps the failure of a second step from saying that nothing was committed.
func halfDone(err error) error {
	if err == nil {
		return nil
	}
	return &txclient.UnknownOutcomeError{Cause: fmt.Errorf("it is half done, so repeat it: %w", err)}
}

// CreateGroup makes a group exist, which takes a write. It deletes a row that is not there.
func CreateGroup(ctx context.Context, client *txclient.Client, name string) error {
	return client.Update(ctx, name, func(tx *txclient.Tx) error {
		if _, err := tx.GetRow(""); !errors.Is(err, txclient.ErrNotFound) {
			return err
		}
		return tx.DeleteRow("")
	})
}

// AlterTable replaces the record that has the old version, or gives [ErrChanged]. Once it
// returns nil, no site accepts that version. It is safe to repeat.
func (r *Registry) AlterTable(ctx context.Context, name string, from Version, t Table) error {
	if _, err := r.Table(ctx, name); err != nil {
		return err
	}
	inUse := true
	err := r.editTable(ctx, name, func(old Table) (Table, error) {
		inUse = true
		switch old.Version {
		case t.Version:
			return old, errUnchanged
		case from:
			inUse = !old.Disabled
			return t, nil
		}
		return old, fmt.Errorf("%w: %q", ErrChanged, name)
	})
	if err != nil || !inUse {
		return err
	}
	return r.outlastMirrors(ctx)
}

// Declare adds families to a table, and creates its record if need be. A table that has any
// family, for want of a record or by its record, stays so.
func (r *Registry) Declare(ctx context.Context, name string, families []string) error {
	_, err := r.Table(ctx, name)
	isNew := errors.Is(err, txclient.ErrNotFound)
	if err != nil && !isNew {
		return err
	}
	return r.editTable(ctx, name, func(old Table) (Table, error) {
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(old.Families, families))))
		if len(old.Families) == 0 && !isNew || len(all) == len(old.Families) {
			return old, errUnchanged
		}
		return Table{Version: newVersion(), Families: all, Disabled: old.Disabled, Settings: old.Settings}, nil
	})
}

// RestoreTable gives a table the record from its backup, unless it has one.
func (r *Registry) RestoreTable(ctx context.Context, name string, t Table) error {
	return r.editTable(ctx, name, func(old Table) (Table, error) {
		if old.recorded() {
			return old, errUnchanged
		}
		t.Version = newVersion()
		return t, nil
	})
}

// CheckDisabled returns a table if it has a version and is disabled.
func (r *Registry) CheckDisabled(ctx context.Context, name string, version Version) (Table, error) {
	t, err := r.Table(ctx, name)
	switch {
	case err != nil:
	case t.Version != version:
		err = fmt.Errorf("%w: %q", ErrChanged, name)
	case !t.Disabled:
		err = fmt.Errorf("%w: table %q must be disabled first", txclient.ErrInvalid, name)
	}
	return t, err
}

// Empty removes a table's rows, and keeps the table.
func (r *Registry) Empty(ctx context.Context, name string) error {
	if err := r.client.Drop(ctx, name); err != nil && !errors.Is(err, txclient.ErrNotFound) {
		return err
	}
	return halfDone(CreateGroup(ctx, r.client, name))
}

// Drop is [txclient.Client.Drop], and also removes the group's record as a table.
func (r *Registry) Drop(ctx context.Context, name string) error {
	t, err := r.record(ctx, name)
	if err != nil {
		return err
	}
	err = r.client.Drop(ctx, name)
	if !t.recorded() || err != nil && !errors.Is(err, txclient.ErrNotFound) {
		return err
	}
	return halfDone(r.editTable(ctx, name, func(Table) (Table, error) { return Table{Version: newVersion(), dropped: true}, nil }))
}
