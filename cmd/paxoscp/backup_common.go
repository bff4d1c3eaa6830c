package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// What backup, restore, export and import share.

// copying gives a command its progress line, and bad input its exit status.
func copying(action func(*cli.Context, *progress) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		err := action(c, newProgress(c))
		if errors.Is(err, bulk.ErrInput) {
			return usageError{err}
		}
		return err
	}
}

func stepTimeoutFlag() cli.Flag {
	flag := timeoutFlag(30 * time.Second).(*cli.DurationFlag)
	flag.Usage = "give up when one page or transaction takes `DURATION`; 0 for no limit"
	return flag
}

func openBulk(c *cli.Context) (*bulk.Cluster, error) {
	config, err := loadConfig(c)
	if err != nil {
		return nil, err
	}
	return bulk.Open(c.Context, bulk.Options{
		Cluster: config, Site: c.String("site"), Protocol: txclient.Protocol(c.String("protocol")),
		Timeout: c.Duration("timeout"), Logger: newLogger(c),
	})
}

// copiedGroup refuses the empty name, which is the system group's.
func copiedGroup(c *cli.Context, word string) (txlog.Group, error) {
	name, err := statement.Arg(word, c.Bool("quoted"))
	if err != nil {
		return "", usageError{err}
	}
	if name == "" {
		return "", usagef("the group name is empty")
	}
	return txlog.Group(name), txlog.CheckSize("group name", len(name), txlog.MaxGroup)
}

// findGroups refuses a name that does not exist, over a link of its own. Merely asking
// for a position would have a service of the first release create the group.
func findGroups(c *cli.Context, names []txlog.Group) error {
	if len(names) == 0 {
		return nil
	}
	return withAdmin(c, func(ctx context.Context, a *admin.Admin) error {
		_, err := a.UserGroups(ctx, names)
		return err
	})
}

func openInput(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, usagef("%q is a folder; name a file", path)
	}
	file, err := os.Open(path)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, usagef("cannot read %q: %w; check the path and its permissions", path, e.Err)
	}
	return file, err
}

func showTally(shown *progress, doing string, group txlog.Group) bulk.Progress {
	label := fmt.Sprintf("%s %.32s", doing, printable.Word(group))
	return func(t bulk.Tally) { shown.Printf("%s: %d rows, %.1f MB", label, t.Rows, float64(t.Bytes)/1e6) }
}

// copied is the result for one group.
type copied struct {
	done  string
	Group printable.Bytes `json:"group"`
	// Position is where the group was read, if it was read from a log.
	Position txlog.Position `json:"position,omitempty"`
	Rows     int64          `json:"rows"`
	Cells    int64          `json:"cells"`
	Bytes    int64          `json:"bytes"`
	Skipped  int64          `json:"skipped,omitempty"`
}

func newCopied(done string, group txlog.Group, at txlog.Position, t bulk.Tally) copied {
	return copied{done: done, Group: printable.Bytes(group), Position: at, Rows: t.Rows, Cells: t.Cells, Bytes: t.Bytes}
}

func (r copied) String() string {
	text := fmt.Sprintf("%s %s: %s, %s, %s", r.done, printable.Word(r.Group),
		counted(r.Rows, "row", "rows"), counted(r.Cells, "cell", "cells"), counted(r.Bytes, "byte", "bytes"))
	if r.Position > 0 {
		text += fmt.Sprintf(", as of position %d", r.Position)
	}
	if r.Skipped > 0 {
		text += "; skipped " + counted(r.Skipped, "cell", "cells")
	}
	return text
}
