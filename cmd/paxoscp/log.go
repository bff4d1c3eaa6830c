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
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func logCommand() *cli.Command {
	return &cli.Command{
		Name:      "log",
		Usage:     "print a group's log",
		ArgsUsage: "GROUP",
		Description: `Prints the entries that the site retains, oldest first: their transactions with ids
and writes, the parts and resolves of transactions across groups, claims, fences,
horizons, drops and changes of sites. A void entry had no effect.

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

func newLogLine(group txlog.Group, e admin.LogEntry) logLine {
	line := logLine{
		Position: e.Position, Time: time.UnixMilli(e.Entry.Time).UTC().Format("2006-01-02T15:04:05.000Z"),
		Digest: hex.EncodeToString(e.Digest[:]), Void: e.Void, Transactions: []logTx{},
	}
	for i := range e.Entry.Txs {
		line.Transactions = append(line.Transactions, newLogTx(group, &e.Entry.Txs[i]))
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
		for _, line := range tx.lines() {
			b.WriteString("\n    " + line)
		}
	}
	return b.String()
}
