package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Create writes a backup of the named groups, or with no names of all, as they were at
// one moment, to a path that must not exist. The path appears once the backup is whole
// and durable, and only its owner can read it.
func Create(ctx context.Context, c *bulk.Cluster, path string, origin Origin, names []txlog.Group, progress Progress) ([]Group, error) {
	var groups []Group
	err := createWhole(path, func(out io.Writer) error {
		moment, err := c.Moment(ctx, names)
		if err != nil {
			return err
		}
		defer moment.Close()
		sources, err := moment.Existing()
		if err != nil {
			return err
		}
		tables, err := c.TableRecords(ctx)
		if err != nil {
			return err
		}
		w, err := newWriter(out, origin)
		if err != nil {
			return err
		}
		for _, source := range sources {
			g := Group{Name: source.Name, Position: source.Position()}
			cells, err := source.Cells(ctx)
			if err == nil {
				g.Tally, err = w.group(groupHead{g.Name, g.Position, tables[g.Name]}, cells, progress("copying", g.Name))
			}
			if err != nil {
				return fmt.Errorf("group %q: %w", g.Name, err)
			}
			groups = append(groups, g)
		}
		return w.end()
	})
	if err != nil {
		return nil, err
	}
	return groups, nil
}

func createWhole(path string, fill func(io.Writer) error) error {
	if _, err := os.Lstat(path); err == nil {
		return cannotCreate(path, fs.ErrExist)
	}
	partial, err := os.CreateTemp(filepath.Dir(path), "paxoscp-*.partial")
	if err != nil {
		return cannotCreate(path, err)
	}
	defer os.Remove(partial.Name())
	defer partial.Close()
	if err := fill(partial); err != nil {
		return err
	}
	if err := errors.Join(partial.Sync(), partial.Close()); err != nil {
		return err
	}
	// A rename would replace a file that has appeared meanwhile, so claim the
	// name first. A hard link would do both, but not on every file system.
	claim, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return cannotCreate(path, err)
	}
	if err := errors.Join(claim.Close(), os.Rename(partial.Name(), path)); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	if folder, err := os.Open(filepath.Dir(path)); err == nil {
		_ = folder.Sync() // Some file systems cannot sync a folder.
		folder.Close()
	}
	return nil
}

func cannotCreate(path string, err error) error {
	if errors.Is(err, fs.ErrExist) {
		return bulk.Refusef("%q already exists, and a backup never overwrites; choose another name", path)
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	return bulk.Refusef("cannot create %q: %w; check that its folder exists and is writable", path, err)
}
