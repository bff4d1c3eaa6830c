package txclient_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

var (
	errNoAccount = errors.New("no such account")
	uncachedSite = scenario.Layout{Sites: 1, Uncached: true}
)

var reads = map[string]func(tx *txclient.Tx, key string) error{
	"Get":          func(tx *txclient.Tx, key string) error { return errorOf(tx.Get(key, scenario.Attr)) },
	"GetRow":       func(tx *txclient.Tx, key string) error { return errorOf(tx.GetRow(key)) },
	"named GetRow": func(tx *txclient.Tx, key string) error { return errorOf(tx.GetRow(key, scenario.Attr)) },
	"Scan":         func(tx *txclient.Tx, key string) error { return scanError(tx, key, "") },
}

// whileReadsFail runs a read while the store fails all that it is asked for.
func whileReadsFail(c *scenario.Cluster, read func() error) error {
	c.Disks["a"].Intercept(func(op memstore.Op) error {
		if op.Kind == memstore.Get || op.Kind == memstore.Scan {
			return memstore.ErrInjected
		}
		return nil
	})
	defer c.Disks["a"].Intercept(nil)
	return read()
}

// expectFailureCounts runs a failing read in every kind of transaction.
func expectFailureCounts(c *scenario.Cluster, client *scenario.Client, read func(*txclient.Tx) error, want error) {
	drop := func(tx *txclient.Tx) error {
		expectError(c, read(tx), want)
		return nil
	}
	dropAndWrite := func(tx *txclient.Tx) error { return errors.Join(drop(tx), tx.Put("x", scenario.Attr, []byte("1"))) }
	for _, fn := range []func(*txclient.Tx) error{drop, dropAndWrite} {
		expectError(c, client.Update(c.Context(), scenario.Group, fn), want)
		expectError(c, errorOf(client.Transact(c.Context(), scenario.Group, fn, txclient.LocalRead())), want)
		tx := client.Start()
		c.Must(fn(tx.Tx))
		expectError(c, errorOf(tx.Commit(c.Context())), want)
	}
	expectError(c, client.View(c.Context(), scenario.Group, drop), want)
	client.Expect("x", "100")

	err := client.View(c.Context(), scenario.Group, func(tx *txclient.Tx) error { return errors.Join(drop(tx), errNoAccount) })
	expectError(c, err, want, errNoAccount.Error())
	// A key that is too long does name no account.
	if errors.Is(err, errNoAccount) != errors.Is(want, txclient.ErrTooLarge) {
		c.T.Errorf("%v matches the function's error: %t", err, errors.Is(err, errNoAccount))
	}

	var wrapped error
	err = client.Update(c.Context(), scenario.Group, func(tx *txclient.Tx) error {
		wrapped = fmt.Errorf("%w: %w", errNoAccount, read(tx))
		_ = read(tx)
		return wrapped
	})
	if err != wrapped { //nolint:errorlint // the very same
		c.T.Errorf("got %v, want the function's error, which has the read's", err)
	}
}

func TestFailedReadFailsTheTransaction(t *testing.T) {
	for name, read := range reads {
		t.Run(name, func(t *testing.T) {
			scenario.RunEach(t, uncachedSite, func(c *scenario.Cluster, p txclient.Protocol) {
				client := c.Client("a", p)
				client.Set("x", "100")
				expectFailureCounts(c, client, func(tx *txclient.Tx) error {
					return whileReadsFail(c, func() error { return read(tx, "x") })
				}, txclient.ErrUnavailable)
				expectFailureCounts(c, client, func(tx *txclient.Tx) error { return read(tx, strings.Repeat("k", 5000)) }, txclient.ErrTooLarge)

				c.Must(client.Update(c.Context(), scenario.Group, func(tx *txclient.Tx) error {
					_ = read(tx, "y") // ErrNotFound is no failure.
					return tx.Put("x", scenario.Attr, []byte("101"))
				}))
				client.Expect("x", "101")
			})
		})
	}
}

// loseUntil runs a transaction that totals two rows while a rival changes one, so
// that every attempt conflicts.
func loseUntil(ctx context.Context, client, rival *scenario.Client, meanwhile func(run int)) (runs int, err error) {
	err = client.Update(ctx, scenario.Group, func(tx *txclient.Tx) error {
		runs++
		meanwhile(runs)
		if err := scanError(tx, "a", "c"); err != nil {
			return err
		}
		if err := rival.Update(ctx, scenario.Group, func(tx *txclient.Tx) error { return tx.Put("a", scenario.Attr, nil) }); err != nil {
			return ctx.Err()
		}
		if err := scanError(tx, "c", "e"); err != nil {
			return err
		}
		return tx.Put("total", scenario.Attr, nil)
	})
	return runs, err
}

func TestDeadlineAfterConflictsNamesThem(t *testing.T) {
	scenario.RunEach(t, scenario.Layout{Stopped: true}, func(c *scenario.Cluster, p txclient.Protocol) {
		// At level 1 there are no claims, which would hold the rival up.
		for _, site := range c.Sites() {
			c.Must(c.StartWith(wire.WithSupport(c.Context(), wire.FirstLevel), site+"0", c.Open(site), c.Config))
		}
		c.AwaitReady(c.Sites()...)
		client, rival := c.Client("c", p), c.Client("a", p)
		rival.Set("a", "1")
		// Away from home, reads take time too, so that a deadline can fall in one.
		c.Crash("c")
		client.Expect("a", "1")
		aborted, unknown := 0, 0
		for deadline := 2 * time.Second; deadline < 3*time.Second; deadline += 23 * time.Millisecond {
			_, err := loseUntil(c.Within(deadline), client, rival, func(int) {})
			if !errors.Is(err, context.DeadlineExceeded) || strings.Contains(err.Error(), "unavailable") {
				c.T.Fatalf("got %v", err)
			}
			if _, ok := err.(*txclient.UnknownOutcomeError); ok { //nolint:errorlint // released programs may assert the type
				unknown++
				expectError(c, err, txclient.ErrUnknownOutcome, " conflicts")
			} else {
				aborted++
				expectError(c, err, txclient.ErrConflict, " conflicts")
			}
		}
		if aborted == 0 || unknown == 0 {
			c.T.Errorf("%d deadlines fell in a commit and %d elsewhere", unknown, aborted)
		}
	})
}

func TestOutageAfterAConflictIsAnOutage(t *testing.T) {
	scenario.RunEach(t, scenario.Layout{}, func(c *scenario.Cluster, p txclient.Protocol) {
		client, rival := c.Client("a", p), c.Client("a", p)
		runs, err := loseUntil(c.Within(scenario.Timeout*5/4), client, rival, func(run int) {
			if run == 2 {
				c.Crash(c.Sites()...)
			}
		})
		if expectError(c, err, txclient.ErrUnavailable, "1 conflict"); runs != 2 {
			c.T.Errorf("%d runs", runs)
		}
	})
}
