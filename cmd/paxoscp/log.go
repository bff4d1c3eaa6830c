package main

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func logCommand() *cli.Command {
	return &cli.Command{
		Name:      "log",
		Usage:     "print a group's log",
		ArgsUsage: "GROUP",
		Description: `Prints the entries that the site retains, oldest first: their transactions with ids
and writes, fences, horizons and changes of sites. A void entry had no effect.

Examples:
  paxoscp log bank
  paxoscp log bank --from 1200 --limit 10 --json`,
		Flags: clusterFlags(timeoutFlag(0), jsonFlag(), quotedFlag(), limitFlag("entries"),
			&cli.Uint64Flag{Name: "from", Base: 10, Usage: "start at `POSITION`", DefaultText: "the first retained"}),
		Action: runLog,
	}
}

func runLog(c *cli.Context) error {
	name, _, err := groupAndWords(c, 0, 0)
	if err != nil {
		return err
	}
	return withAdmin(c, func(ctx context.Context, a *admin.Admin) error {
		group, left, asJSON := txlog.Group(name), c.Int("limit"), c.Bool("json")
		out := bufio.NewWriterSize(c.App.Writer, 64<<10)
		for entry, err := range a.Log(ctx, group, txlog.Position(c.Uint64("from"))) {
			if err == nil {
				err = printResult(out, asJSON, newLogLine(group, entry))
			}
			left--
			if err != nil || left == 0 {
				return errors.Join(err, out.Flush())
			}
		}
		return out.Flush()
	})
}

type logLine struct {
	Position     txlog.Position `json:"position"`
	Time         string         `json:"time"`
	Digest       string         `json:"digest"`
	Void         bool           `json:"void"`
	Transactions []logTx        `json:"transactions"`
}

type logTx struct {
	ID      string         `json:"id"`
	Begin   txlog.Position `json:"begin"`
	Reads   int            `json:"reads"`
	Writes  []logWrite     `json:"writes"`
	Fence   string         `json:"fence,omitempty"`
	Horizon txlog.Position `json:"horizon,omitempty"`
	Sites   []string       `json:"sites,omitempty"`
	Epoch   txlog.Epoch    `json:"epoch,omitempty"`
}

// logWrite has no Attr if it deletes a row, and no Value unless it is a put.
type logWrite struct {
	Op    statement.Verb   `json:"op"`
	Key   printable.Bytes  `json:"key"`
	Attr  *printable.Bytes `json:"attr,omitempty"`
	Value *printable.Bytes `json:"value,omitempty"`
}

func newLogLine(group txlog.Group, e admin.LogEntry) logLine {
	line := logLine{
		Position: e.Position, Time: time.UnixMilli(e.Entry.Time).UTC().Format("2006-01-02T15:04:05.000Z"),
		Digest: hex.EncodeToString(e.Digest[:]), Void: e.Void, Transactions: []logTx{},
	}
	for _, tx := range e.Entry.Txs {
		t := logTx{ID: tx.ID.Text(group), Begin: tx.ID.Begin, Reads: len(tx.Reads.Cells) + len(tx.Reads.Ranges), Writes: []logWrite{}, Horizon: tx.Horizon}
		if tx.Fence != nil {
			t.Fence = tx.Fence.Text(group)
		}
		if tx.Sites != nil {
			t.Sites, t.Epoch = tx.Sites.Sites(), tx.Sites.Epoch
		}
		for _, w := range tx.Writes {
			write := logWrite{Op: statement.Delete, Key: printable.Bytes(w.Key)}
			if w.Kind != txlog.DeleteRow {
				write.Attr = new(printable.Bytes(w.Attr))
			}
			if w.Kind == txlog.Put {
				write.Op, write.Value = statement.Put, new(printable.Bytes(w.Value))
			}
			t.Writes = append(t.Writes, write)
		}
		line.Transactions = append(line.Transactions, t)
	}
	return line
}

func (l logLine) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d  %s  digest %.16s", l.Position, l.Time, l.Digest)
	if l.Void {
		b.WriteString("  void: it had no effect")
	} else if len(l.Transactions) == 0 {
		b.WriteString("  no-op")
	}
	for _, tx := range l.Transactions {
		fmt.Fprintf(&b, "\n  transaction %s, %s", tx.ID, counted(tx.Reads, "read", "reads"))
		for _, w := range tx.Writes {
			fmt.Fprintf(&b, "\n    %s %s", w.Op, printable.Word(w.Key))
			if w.Attr != nil {
				b.WriteString(" " + printable.Word(*w.Attr))
			}
			if w.Value != nil {
				b.WriteString("=" + printable.Word(*w.Value))
			}
		}
		if tx.Fence != "" {
			b.WriteString("\n    fence " + tx.Fence)
		}
		if tx.Horizon > 0 {
			fmt.Fprintf(&b, "\n    horizon %d", tx.Horizon)
		}
		if tx.Epoch > 0 {
			fmt.Fprintf(&b, "\n    sites %s (epoch %d)", printable.Line(strings.Join(tx.Sites, ", ")), tx.Epoch)
		}
	}
	return b.String()
}
