package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

// What the commands that run a transaction share.

func transactionFlags(more ...cli.Flag) []cli.Flag {
	return clusterFlags(append([]cli.Flag{protocolFlag(), timeoutFlag(defaultTimeout), jsonFlag(), quotedFlag()}, more...)...)
}

func quotedFlag() cli.Flag {
	return &cli.BoolFlag{Name: "quoted", Usage: `read "..." in the words as output shows it, with escapes such as \x00`, DisableDefaultText: true}
}

// groupAndWords returns a command's first word, a group, and least to most others.
func groupAndWords(c *cli.Context, least, most int) (string, []string, error) {
	if most != many {
		most++
	}
	args, err := words(c, least+1, most)
	if err != nil {
		return "", nil, err
	}
	group, err := statement.Arg(args[0], c.Bool("quoted"))
	if err != nil {
		return "", nil, usageError{err}
	}
	return group, args[1:], nil
}

// session is a command's client, and its way to print.
type session struct {
	*cli.Context
	client *txclient.Client
	group  string
	out    *bufio.Writer
	json   bool
}

func inSession(c *cli.Context, group string, work func(*session) error) error {
	client, err := openClient(c)
	if err != nil {
		return err
	}
	defer client.Close()
	s := &session{Context: c, client: client, group: group, out: bufio.NewWriterSize(c.App.Writer, 64<<10), json: c.Bool("json")}
	err = work(s)
	return errors.Join(err, s.out.Flush())
}

// statementAction returns the action of a command whose words are a group and a statement.
func statementAction(verb statement.Verb, least, most int, work func(*session, statement.Statement) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		group, args, err := groupAndWords(c, least, most)
		if err != nil {
			return err
		}
		parsed, err := statement.FromArgs(verb, args, c.Bool("quoted"))
		if err != nil {
			return usageError{err}
		}
		return inSession(c, group, func(s *session) error { return work(s, parsed) })
	}
}

// printResult writes v as a line of JSON, or else as it prints.
func printResult(w io.Writer, asJSON bool, v fmt.Stringer) error {
	if asJSON {
		return printable.WriteJSON(w, v)
	}
	_, err := fmt.Fprintln(w, v)
	return err
}

func (s *session) print(v fmt.Stringer) error { return printResult(s.out, s.json, v) }

// write commits a put or a delete.
func (s *session) write(parsed statement.Statement) error {
	ctx, cancel := withTimeout(s.Context)
	defer cancel()
	return s.conclude(s.client.Transact(ctx, s.group, parsed.Write))
}

// waitTimer applies --timeout to each wait for the cluster in a transaction that
// also waits, without limit, for its input or for a reader of its output.
type waitTimer struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	limit  time.Duration
	timer  *time.Timer
}

var errTimedOut = errors.New("gave up after --timeout")

// newWaitTimer starts the first wait. The caller calls end.
func newWaitTimer(c *cli.Context) *waitTimer {
	w := &waitTimer{limit: c.Duration("timeout")}
	w.ctx, w.cancel = context.WithCancelCause(c.Context)
	if w.limit > 0 {
		w.timer = time.AfterFunc(w.limit, func() { w.cancel(errTimedOut) })
	}
	return w
}

// paused runs work with the clock stopped, and then starts a new wait.
func (w *waitTimer) paused(work func() error) error {
	if w.timer != nil {
		w.timer.Stop()
		defer w.timer.Reset(w.limit)
	}
	return work()
}

// end releases w, and explains err if the time ran out.
func (w *waitTimer) end(err error) error {
	if w.timer != nil {
		w.timer.Stop()
	}
	w.cancel(nil)
	if errors.Is(err, context.Canceled) && errors.Is(context.Cause(w.ctx), errTimedOut) {
		return fmt.Errorf("%w %v: %w", errTimedOut, w.limit, err)
	}
	return err
}
