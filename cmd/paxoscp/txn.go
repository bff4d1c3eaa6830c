package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

func txnCommand() *cli.Command {
	return &cli.Command{
		Name:      "txn",
		Usage:     "run one transaction, a statement per line of standard input",
		ArgsUsage: "GROUP",
		Description: `Each statement is answered at once:
  get KEY [ATTR...]       put KEY ATTR=VALUE...       use GROUP
  scan FROM TO [LIMIT]    delete KEY [ATTR...]        commit
                          add KEY ATTR DELTA [MIN]    rollback
The statements after "use" work in that group, in the same transaction.
A word in double quotes may hold spaces and escapes such as \n and \x00; "" is empty.
Input that ends without commit is rolled back. A conflict exits 3: run it again.
--timeout bounds each wait for the cluster, not the whole transaction.

Examples:
  printf '%s\n' 'get alice balance' 'put alice balance=90' commit | paxoscp txn bank
  printf '%s\n' 'add alice cents -5 0' 'use us' 'add bob cents 5' commit | paxoscp txn eu`,
		Flags:  transactionFlags(),
		Action: runTxn,
	}
}

// txn is a transaction that follows its input.
type txn struct {
	*session
	all *txclient.Across
	// tx is the part in the group that is in use.
	tx    *txclient.Tx
	wait  *waitTimer
	input *statement.Reader
	// typed is set if a person is typing, who may try a line again.
	typed bool
}

func runTxn(c *cli.Context) error {
	group, _, err := groupAndWords(c, 0, 0)
	if err != nil {
		return err
	}
	return inSession(c, group, func(s *session) (err error) {
		t := &txn{session: s, wait: newWaitTimer(c), input: statement.NewReader(c.App.Reader), typed: isTerminal(c.App.Reader)}
		if t.all, err = s.client.BeginAcross(t.wait.ctx, txclient.InGroups(group)); err == nil {
			defer t.all.Rollback()
			t.tx = t.all.Group(group)
			err = t.run()
		}
		return t.wait.end(err)
	})
}

func (t *txn) run() error {
	if t.typed {
		notef(t.Context, "reading at position %d; type get, put, delete, scan, add or use, then commit or rollback", t.tx.Position())
	}
	for {
		var next statement.Statement
		err := t.wait.paused(func() (err error) {
			next, err = t.read()
			return err
		})
		bad, isBad := errors.AsType[*statement.Error](err)
		switch {
		case errors.Is(err, io.EOF):
			notef(t.Context, "the input ended without commit: rolled back")
			return nil
		case isBad && t.typed && !bad.Final:
			notef(t.Context, "%v", err)
			continue
		case isBad:
			return usagef("%w; rolled back", err)
		case err != nil:
			return fmt.Errorf("%w; rolled back", err)
		case next.Verb == statement.Commit, next.Verb == statement.Rollback:
			return t.end(next.Verb)
		}
		if err := t.answer(next); err != nil {
			return fmt.Errorf("line %d: %w; rolled back", t.input.Line(), err)
		}
	}
}

// read sends the answers so far, and waits for a statement or a signal.
func (t *txn) read() (statement.Statement, error) {
	if err := errors.Join(t.wait.ctx.Err(), t.out.Flush()); err != nil {
		return statement.Statement{}, err
	}
	var next statement.Statement
	done := make(chan error, 1)
	go func() {
		var err error
		next, err = t.input.Next()
		done <- err
	}()
	select {
	case err := <-done:
		return next, err
	case <-t.wait.ctx.Done():
		return statement.Statement{}, t.wait.ctx.Err()
	}
}

func (t *txn) end(verb statement.Verb) error {
	if !t.typed {
		defer t.noteRest()
	}
	if verb == statement.Commit {
		results, err := t.all.Commit(t.wait.ctx)
		if len(results) == 0 {
			// It touched no group, or sent nothing.
			return t.conclude(txclient.Result{Position: t.all.Group(t.group).Position()}, err)
		}
		return t.concludeAcross(results, err)
	}
	return t.say("rolled back", `{"outcome":"rolled back"}`)
}

// noteRest points out statements after the last. It waits only a moment, since
// the writer of a pipe may be waiting for the command to end.
func (t *txn) noteRest() {
	line, more := t.input.Line(), make(chan bool, 1)
	go func() {
		_, err := t.input.Next()
		more <- !errors.Is(err, io.EOF)
	}()
	select {
	case found := <-more:
		if found {
			notef(t.Context, "txn runs one transaction: the input after line %d is not run", line)
		}
	case <-time.After(50 * time.Millisecond):
	}
}

func (t *txn) say(plain, json string) error {
	if t.json {
		plain = json
	}
	_, err := fmt.Fprintln(t.out, plain)
	return err
}

func (t *txn) answer(s statement.Statement) error {
	switch s.Verb {
	case statement.Get:
		row, err := t.tx.GetRow(s.Key, s.Attrs...)
		if missing := errors.Is(err, txclient.ErrNotFound); missing && !t.json {
			return t.say("(not found)", "")
		} else if err != nil && !missing {
			return err
		}
		return t.print(printable.NewRow(row.Key, row.Attrs))
	case statement.Scan:
		return t.scan(s)
	case statement.Use:
		t.tx = t.all.Group(s.Group)
	default:
		if err := s.Write(t.tx); err != nil {
			return err
		}
	}
	return t.say("ok", `{"ok":true}`)
}

// scan streams its rows, even where they make one line of JSON.
func (t *txn) scan(s statement.Statement) error {
	rows, before := 0, `{"rows":[`
	err := scanRows(t.tx, s, t.wait, func(row printable.Row) error {
		rows++
		if !t.json {
			return t.print(row)
		}
		encoded, err := printable.JSON(row)
		if err == nil {
			_, err = fmt.Fprintf(t.out, "%s%s", before, encoded)
		}
		before = ","
		return err
	})
	switch {
	case err != nil:
		return err
	case rows == 0:
		return t.say("(0 rows)", `{"rows":[]}`)
	}
	return t.say("("+counted(rows, "row", "rows")+")", "]}")
}

func counted[N ~int | ~int64 | ~uint64](n N, one, several string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, several)
}
