package txclient_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

var kinds = []error{
	txclient.ErrConflict, txclient.ErrUnknownOutcome, txclient.ErrUnavailable, txclient.ErrTooOld,
	txclient.ErrTooLarge, txclient.ErrNotFound, txclient.ErrInvalid,
}

// expectError checks that an error is of one kind only, and has the phrases.
func expectError(c *scenario.Cluster, err, want error, phrases ...string) {
	c.T.Helper()
	for _, kind := range kinds {
		if errors.Is(err, kind) != errors.Is(want, kind) {
			c.T.Fatalf("got %.200v, want only %q", err, want)
		}
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			c.T.Errorf("%.200q lacks %q", err, phrase)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

func scanError(tx *txclient.Tx, from, to string) error {
	for _, err := range tx.Scan(from, to, 0) {
		if err != nil {
			return err
		}
	}
	return nil
}

func TestLimitsAreExactAndNamed(t *testing.T) {
	for name, test := range map[string]struct {
		limit int
		use   func(tx *txclient.Tx, text string) error
	}{
		"key of Put":          {4096, func(tx *txclient.Tx, s string) error { return tx.Put(s, "a", nil) }},
		"key of Delete":       {4096, func(tx *txclient.Tx, s string) error { return tx.Delete(s, "a") }},
		"key of DeleteRow":    {4096, func(tx *txclient.Tx, s string) error { return tx.DeleteRow(s) }},
		"key of Get":          {4096, func(tx *txclient.Tx, s string) error { return errorOf(tx.Get(s, "a")) }},
		"key of GetRow":       {4096, func(tx *txclient.Tx, s string) error { return errorOf(tx.GetRow(s)) }},
		"start of Scan":       {4097, func(tx *txclient.Tx, s string) error { return scanError(tx, s, "") }},
		"end of Scan":         {4097, func(tx *txclient.Tx, s string) error { return scanError(tx, "", s) }},
		"attribute of Put":    {1024, func(tx *txclient.Tx, s string) error { return tx.Put("k", s, nil) }},
		"attribute of GetRow": {1024, func(tx *txclient.Tx, s string) error { return errorOf(tx.GetRow("k", "a", s)) }},
		"value":               {1 << 20, func(tx *txclient.Tx, s string) error { return tx.Put("k", "a", []byte(s)) }},
	} {
		t.Run(name, func(t *testing.T) {
			scenario.Run(t, oneSite, func(c *scenario.Cluster) {
				client := c.Client("a", txclient.Leader)
				tx := client.Start().Set("other", "1")
				if err := test.use(tx.Tx, strings.Repeat("x", test.limit)); !errors.Is(err, txclient.ErrNotFound) {
					c.Must(err)
				}
				tx.MustCommit()
				tx = client.Start()
				c.Crash("a")
				err := test.use(tx.Tx, strings.Repeat("x", test.limit+1))
				expectError(c, err, txclient.ErrTooLarge, fmt.Sprint(test.limit+1, " bytes"), fmt.Sprint("limit is ", test.limit))
			})
		})
	}
}

func TestGroupNames(t *testing.T) {
	scenario.Run(t, oneSite, func(c *scenario.Cluster) {
		client := c.Client("a", txclient.Leader)
		for _, name := range []string{strings.Repeat("\xff", 256), "\x00", "sites", "group/\x00"} {
			c.Must(client.Update(c.Context(), name, func(tx *txclient.Tx) error {
				expectError(c, errorOf(tx.GetRow("sites")), txclient.ErrNotFound)
				return tx.Put("sites", "", nil)
			}))
		}
		expectError(c, errorOf(client.Begin(c.Context(), strings.Repeat("g", 257))), txclient.ErrTooLarge, "257", "256")
		expectError(c, errorOf(client.Begin(c.Context(), "")), txclient.ErrInvalid, "empty")
	})
}

func TestTransactionLimitCountsTheReadSet(t *testing.T) {
	scenario.RunEach(t, oneSite, func(c *scenario.Cluster, p txclient.Protocol) {
		value := strings.Repeat("v", 1<<20-500)
		tx := c.Client("a", p).Start().Set("a", value, "b", value, "c", value, "d", value)
		tx.Expect(strings.Repeat("k", 4096), scenario.Absent)
		c.Crash("a")
		expectError(c, errorOf(tx.Commit(c.Context())), txclient.ErrTooLarge, "transaction is 4196553 bytes", "4194304")
	})
}

func TestRefusedWriteRefusesTheCommit(t *testing.T) {
	scenario.Run(t, oneSite, func(c *scenario.Cluster) {
		client := c.Client("a", txclient.Leader)
		careless := func(tx *txclient.Tx) error {
			_ = tx.Put(strings.Repeat("k", 5000), scenario.Attr, nil)
			_ = tx.Put("x", scenario.Attr, nil)
			return nil
		}
		tx := client.Start()
		c.Must(careless(tx.Tx))
		expectError(c, errorOf(tx.Commit(c.Context())), txclient.ErrTooLarge)
		expectError(c, client.Update(c.Context(), scenario.Group, careless), txclient.ErrTooLarge)
		expectError(c, client.View(c.Context(), scenario.Group, func(tx *txclient.Tx) error {
			_ = tx.DeleteRow("x")
			return nil
		}), txclient.ErrInvalid, "use Update")
		client.Expect("x", scenario.Absent)
	})
}

func TestEndedTransactionRefusesEverything(t *testing.T) {
	scenario.Run(t, oneSite, func(c *scenario.Cluster) {
		client := c.Client("a", txclient.Leader)
		committed, rolledBack := client.Start().Set("x", "1"), client.Start().Set("y", "1")
		committed.MustCommit()
		committed.Rollback()
		rolledBack.Rollback()
		var escaped *txclient.Tx
		c.Must(client.Update(c.Context(), scenario.Group, func(tx *txclient.Tx) error {
			escaped = tx
			expectError(c, errorOf(tx.Commit(c.Context())), txclient.ErrInvalid, "for themselves")
			tx.Rollback()
			return tx.Put("z", scenario.Attr, []byte("1"))
		}))
		for _, tx := range []*txclient.Tx{committed.Tx, rolledBack.Tx, escaped} {
			for _, err := range []error{
				errorOf(tx.Get("x", "v")), errorOf(tx.GetRow("x")), errorOf(tx.GetRow("x", "v")), scanError(tx, "", ""),
				tx.Put("x", "v", nil), tx.Delete("x", "v"), tx.DeleteRow("x"), errorOf(tx.Commit(c.Context())),
			} {
				expectError(c, err, txclient.ErrInvalid, "ended")
			}
		}
		client.Expect("x", "1", "y", scenario.Absent, "z", "1")
	})
}

func TestUpdateRepeatsConflictsAndNothingElse(t *testing.T) {
	scenario.RunEach(t, oneSite, func(c *scenario.Cluster, p txclient.Protocol) {
		client, runs := c.Client("a", p), 0
		update := func(ctx context.Context, rivals int, own error) error {
			runs = 0
			return client.Update(ctx, scenario.Group, func(tx *txclient.Tx) error {
				_, _ = tx.Get("x", scenario.Attr)
				if runs++; runs <= rivals {
					client.Set("x", "rival")
				}
				return errors.Join(tx.Put("runs", scenario.Attr, fmt.Append(nil, runs)), own)
			})
		}
		c.Must(update(c.Context(), 3, nil))
		// The function's own error ends the call, even if it looks like a conflict.
		if err := update(c.Context(), 0, txclient.ErrConflict); !errors.Is(err, txclient.ErrConflict) || runs != 1 {
			c.T.Fatalf("got %v after %d runs", err, runs)
		}
		client.Expect("runs", "4")
	})
}

func TestEndedContextCommitsNothing(t *testing.T) {
	scenario.RunEach(t, oneSite, func(c *scenario.Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		err := errorOf(client.Start().Set("x", "1").Commit(c.Within(0)))
		if expectError(c, err, txclient.ErrUnavailable); !errors.Is(err, context.DeadlineExceeded) {
			c.T.Errorf("%v hides its cause", err)
		}
		client.Expect("x", scenario.Absent)
	})
}

func TestCloseEndsACommitAsUnknown(t *testing.T) {
	scenario.RunEach(t, scenario.Layout{}, func(c *scenario.Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "1")
		tx, start := client.Start().Set("x", "2"), time.Now()
		c.Isolate("a")
		time.AfterFunc(scenario.Far, func() { _ = client.Close() })
		expectError(c, errorOf(tx.Commit(c.Context())), txclient.ErrUnknownOutcome)
		expectError(c, errorOf(client.Begin(c.Context(), scenario.Group)), txclient.ErrUnavailable, "closed")
		if took := time.Since(start); took >= scenario.Timeout {
			c.T.Errorf("took %v", took)
		}
	})
}

func TestOutcomeOfAnID(t *testing.T) {
	scenario.RunEach(t, oneSite, func(c *scenario.Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		loser := client.Start().Expect("x", scenario.Absent).Set("x", "2")
		won := client.Set("x", "1")
		lost, err := loser.Commit(c.Context())
		expectError(c, err, txclient.ErrConflict, "position 1")

		if got, err := client.Outcome(c.Context(), scenario.Group, won.ID); got != won || err != nil {
			c.T.Errorf("got %+v, %v; want %+v", got, err, won)
		}
		expectError(c, errorOf(client.Outcome(c.Context(), scenario.Group, lost.ID)), txclient.ErrConflict)
		expectError(c, errorOf(client.Outcome(c.Context(), "other", won.ID)), txclient.ErrInvalid, `group "other"`)
		expectError(c, errorOf(client.Outcome(c.Context(), scenario.Group, "7")), txclient.ErrInvalid, "not a transaction id")
	})
}

func TestWrongOptionsAreRefused(t *testing.T) {
	scenario.Run(t, scenario.Layout{}, func(c *scenario.Cluster) {
		for want, options := range map[string][]txclient.Option{
			`protocol "raft": use leader`: {txclient.WithProtocol("raft")},
			`"z"`:                         {txclient.WithSite("z")},
			`local service is in "b"`:     {txclient.WithSite("a"), txclient.WithLocalService(c.Service("b0"))},
		} {
			if _, err := txclient.New(c.Context(), c.Config, options...); err == nil || !strings.Contains(err.Error(), want) {
				c.T.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestLocalServiceIsReachedWithoutTheNetwork(t *testing.T) {
	scenario.RunEach(t, oneSite, func(c *scenario.Cluster, p txclient.Protocol) {
		client := c.Client("a", p, txclient.WithLocalService(c.Service("a0")))
		client.Set("x", "1")
		client.Expect("x", "1")
		if got := c.Service("a0").Stats().Received; got > 0 {
			c.T.Errorf("the service received %d datagrams", got)
		}
	})
}
