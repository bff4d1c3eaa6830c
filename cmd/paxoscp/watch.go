package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/daemon"
	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

func watchCommand() *cli.Command {
	toggle := func(name, usage string) cli.Flag {
		return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
	}
	return &cli.Command{
		Name:      "watch",
		Usage:     "print the changes in a range of keys as they commit",
		ArgsUsage: "GROUP [FROM [TO]]",
		Description: `Prints each transaction's writes from FROM up to but excluding TO, in the order of the
log, until it is stopped. An empty TO means no end. It starts from now, or after a cursor
that it printed before, and moves between sites with no gap or repeat.

Examples:
  paxoscp watch bank
  paxoscp watch bank a m --json --after "$(cat cursor)"
  paxoscp watch bank --scan --progress --json`,
		Flags: clusterFlags(jsonFlag(), quotedFlag(), limitFlag("transactions"),
			&cli.StringFlag{Name: "after", Usage: "resume after `CURSOR`", DefaultText: "from now"},
			toggle("scan", "first print what the range holds now, and go on from there"),
			toggle("progress", "also print the cursor as it moves past other keys' changes"),
			toggle("all-resolves", "also print transactions across groups that wrote nothing in the range")),
		Action: statementAction(statement.Scan, 0, 2, runWatch),
	}
}

func watchOptions(c *cli.Context) []txclient.WatchOption {
	// Progress is always asked for, so as to know the newest cursor when stopped.
	options := []txclient.WatchOption{txclient.WithProgress()}
	if c.IsSet("after") {
		options = append(options, txclient.After(txclient.Cursor(c.String("after"))))
	}
	if c.Bool("scan") {
		options = append(options, txclient.FromScan())
	}
	if c.Bool("all-resolves") {
		options = append(options, txclient.WithAllResolves())
	}
	return options
}

func runWatch(s *session, span statement.Statement) error {
	ctx := s.Context.Context
	if file, ok := s.App.Writer.(*os.File); ok {
		var cancel context.CancelFunc
		ctx, cancel = daemon.UntilReaderLeaves(ctx, file)
		defer cancel()
	}
	reached, err := printEvents(ctx, s, span)
	switch signalled := s.Err() != nil; {
	case signalled && reached != "":
		notef(s.Context, "stopped; to go on from here, add: --after %s", reached)
		return nil
	case ctx.Err() != nil, daemon.IsBrokenPipe(err):
		return nil
	case errors.Is(err, txclient.ErrTooOld):
		return fmt.Errorf("%w; start over with --scan", err)
	}
	return err
}

// printEvents returns the cursor up to which all has been printed. It writes each event
// out at once, and so goes past the session's buffer.
func printEvents(ctx context.Context, s *session, span statement.Statement) (reached txclient.Cursor, _ error) {
	left := s.Int("limit")
	for event, err := range s.client.Watch(ctx, s.group, span.Key, span.To, watchOptions(s.Context)...) {
		if err != nil {
			return reached, err
		}
		first := reached == "" && event.Cursor != ""
		// The end of a scan is always shown, since its cursor is the first to resume from.
		if event.Kind != txclient.EventProgress || s.Bool("progress") || first && s.Bool("scan") {
			if err := printResult(s.App.Writer, s.json, newWatchLine(event)); err != nil {
				return reached, err
			}
		}
		if first && event.Kind == txclient.EventProgress && !s.IsSet("after") {
			notef(s.Context, "watching after position %d", event.Position)
		}
		reached = event.Cursor
		if event.Kind == txclient.EventCommit {
			if left--; left == 0 {
				break
			}
		}
	}
	return reached, nil
}

// watchLine has an ID for a commit, Scan for a scan's rows, and Locked for progress.
type watchLine struct {
	Position txclient.Position `json:"position"`
	ID       txclient.ID       `json:"id,omitempty"`
	Cursor   txclient.Cursor   `json:"cursor,omitempty"`
	Writes   []watchWrite      `json:"writes"`
	Nonce    string            `json:"nonce,omitempty"`
	Groups   []printable.Bytes `json:"groups,omitempty"`
	Scan     bool              `json:"scan,omitempty"`
	Locked   *bool             `json:"locked,omitempty"`
}

// watchWrite has no Attr if it deletes a row. An increment has a Delta and a Sum.
type watchWrite struct {
	Key     printable.Bytes  `json:"key"`
	Attr    *printable.Bytes `json:"attr,omitempty"`
	Value   *printable.Bytes `json:"value,omitempty"`
	Deleted bool             `json:"deleted,omitempty"`
	Delta   *int64           `json:"delta,omitempty"`
	Sum     *int64           `json:"sum,omitempty"`
}

func newWatchLine(e txclient.Event) watchLine {
	line := watchLine{
		Position: e.Position, ID: e.ID, Cursor: e.Cursor, Writes: []watchWrite{},
		Nonce: e.Nonce, Scan: e.Kind == txclient.EventScan,
	}
	if e.Kind == txclient.EventProgress {
		line.Locked = &e.Locked
	}
	for _, name := range e.Groups {
		line.Groups = append(line.Groups, printable.Bytes(name))
	}
	for _, w := range e.Writes {
		write := watchWrite{Key: printable.Bytes(w.Key), Deleted: w.Value == nil}
		if w.Kind != txclient.WriteDeleteRow {
			write.Attr = new(printable.Bytes(w.Attr))
		}
		if !write.Deleted {
			write.Value = new(printable.Bytes(w.Value))
		}
		if w.Kind == txclient.WriteAdd {
			write.Delta, write.Sum = &w.Delta, &w.Sum
		}
		line.Writes = append(line.Writes, write)
	}
	return line
}

func (l watchLine) String() string {
	var b strings.Builder
	switch {
	case l.Scan:
		fmt.Fprintf(&b, "%d  scan", l.Position)
	case l.Locked != nil && *l.Locked:
		fmt.Fprintf(&b, "%d  locked  cursor %s", l.Position, l.Cursor)
	case l.Locked != nil:
		fmt.Fprintf(&b, "%d  progress  cursor %s", l.Position, l.Cursor)
	default:
		fmt.Fprintf(&b, "%d  transaction %s  cursor %s", l.Position, l.ID, l.Cursor)
	}
	if len(l.Groups) > 0 {
		b.WriteString("\n  across")
	}
	for _, name := range l.Groups {
		b.WriteString(" " + printable.Word(name))
	}
	for _, w := range l.Writes {
		b.WriteString("\n  " + w.String())
	}
	return b.String()
}

func (w watchWrite) String() string {
	key := printable.Word(w.Key)
	switch {
	case w.Attr == nil:
		return "delete " + key
	case w.Deleted:
		return fmt.Sprintf("delete %s %s", key, printable.Word(*w.Attr))
	case w.Delta != nil:
		return fmt.Sprintf("add %s %s %d, sum %d", key, printable.Word(*w.Attr), *w.Delta, *w.Sum)
	}
	return fmt.Sprintf("put %s %s=%s", key, printable.Word(*w.Attr), printable.Word(*w.Value))
}
