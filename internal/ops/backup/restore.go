package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrOtherData means that a group holds a cell that its backup does not.
var ErrOtherData = errors.New("the group holds data that is not in the backup")

// ErrNoGroup means that a backup lacks a group that was asked for.
var ErrNoGroup = errors.New("no such group in the backup")

var errChanged = errors.New("another client wrote during the restore")

// Select returns the named groups in the file's order, or with no names all of them.
func (f *File) Select(names []txlog.Group) ([]Group, error) {
	for _, name := range names {
		if !slices.ContainsFunc(f.Groups, func(g Group) bool { return g.Name == name }) {
			return nil, fmt.Errorf("%w: %s; --check lists its groups", ErrNoGroup, printable.Brief(name))
		}
	}
	unwanted := func(g Group) bool { return len(names) > 0 && !slices.Contains(names, g.Name) }
	return slices.DeleteFunc(slices.Clone(f.Groups), unwanted), nil
}

// Restore makes the cluster's groups equal to those of a checked [File]. It
// writes nothing unless each is empty or holds only cells of its backup, as an
// interrupted restore leaves it: the data itself says what is left to do.
func Restore(ctx context.Context, c *bulk.Cluster, groups []Group, progress Progress) error {
	for _, g := range groups {
		if err := g.admit(ctx, c, progress); err != nil {
			return fmt.Errorf("group %q: %w", g.Name, err)
		}
	}
	for _, g := range groups {
		if err := g.restore(ctx, c, progress); err != nil {
			return fmt.Errorf("group %q: %w", g.Name, err)
		}
	}
	return nil
}

func (g Group) admit(ctx context.Context, c *bulk.Cluster, progress Progress) error {
	_, err := bulk.Count(ctx, g.missing(ctx, c, false, progress("comparing", g.Name)), bulk.Quiet)
	if errors.Is(err, ErrOtherData) {
		return bulk.Refusef("%w, so nothing was written; restore into a new cluster, or choose other groups with --group", err)
	}
	return err
}

func (g Group) restore(ctx context.Context, c *bulk.Cluster, progress Progress) error {
	if g.table != nil {
		if err := c.RestoreTableRecord(ctx, g.Name, *g.table); err != nil {
			return err
		}
	}
	_, err := c.Write(ctx, g.Name, g.missing(ctx, c, true, bulk.Quiet), progress("restoring", g.Name))
	if err == nil {
		// Blind writes conflict with nobody, so only reading back shows another writer.
		for cell, failed := range g.missing(ctx, c, true, progress("verifying", g.Name)) {
			err = failed
			if err == nil {
				err = fmt.Errorf("%w: attribute %q of row %q is gone", errChanged, cell.Attr, cell.Key)
			}
			break
		}
	}
	if errors.Is(err, ErrOtherData) {
		return fmt.Errorf("%w: %w", errChanged, err)
	}
	return err
}

// missing yields the cells of the backup that the cluster lacks, and fails at a
// cell that only the cluster has. Unless toEnd is set, it stops after the
// cluster's last cell.
func (g Group) missing(ctx context.Context, c *bulk.Cluster, toEnd bool, progress bulk.Progress) bulk.Cells {
	return bulk.Stream(func(emit func(wire.Cell) bool) error {
		_, snapshot, err := c.Snapshot(ctx, g.Name)
		if err != nil {
			return err
		}
		next, stop := iter.Pull2(snapshot)
		defer stop()
		var matched bulk.Tally
		held, heldErr, more := next()
		for saved, err := range g.cells() {
			if err = errors.Join(heldErr, err); err != nil || !more && !toEnd {
				return err
			}
			if !more || place(saved).Compare(place(held)) < 0 {
				if !emit(saved) {
					return nil
				}
				continue
			}
			if place(saved) != place(held) || !bytes.Equal(saved.Value, held.Value) {
				break
			}
			matched.Add(held)
			progress(matched)
			held, heldErr, more = next()
		}
		if heldErr != nil || !more {
			return heldErr
		}
		return fmt.Errorf("%w (attribute %q of row %q)", ErrOtherData, held.Attr, held.Key)
	})
}

func place(c wire.Cell) txlog.Cell { return txlog.Cell{Key: c.Key, Attr: c.Attr} }
