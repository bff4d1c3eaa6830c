package scenario

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// A client that gives up leaves locks and claims behind. Those who wait for them may give up too.

// holdUp logs a claim on all of the group, whose owner never comes back.
func holdUp(c *Cluster, span time.Duration) {
	all := &txlog.Claim{Reads: txlog.ReadSet{Ranges: []txlog.Range{{}}}, All: true, Patience: span.Milliseconds()}
	c.Ask("a", wire.Request{Claim: &wire.Claim{Age: txlog.Age{Start: 1, Owner: 1}, On: all}})
}

func TestHastyClientsRecoverFromAHoldUp(t *testing.T) {
	ways := map[string]func(context.Context, *Client) error{
		"in one group": func(ctx context.Context, client *Client) error { return client.Update(ctx, Group, rewrite) },
		"blind":        func(ctx context.Context, client *Client) error { return client.UpdateAcross(ctx, putBoth("x", "1")) },
		"across two": func(ctx context.Context, client *Client) error {
			return client.UpdateAcross(ctx, func(txs *txclient.Across) error {
				return errors.Join(rewrite(txs.Group(Group)), rewrite(txs.Group(other)))
			})
		},
	}
	for name, update := range ways {
		for _, deadline := range []time.Duration{Timeout / 4, Timeout / 2, 9 * Timeout / 10} {
			for _, workers := range []int{1, 4} {
				t.Run(fmt.Sprint(name, " ", deadline, " ", workers), func(t *testing.T) {
					Run(t, Layout{}, func(c *Cluster) {
						client := twoGroups(c, txclient.Leader)
						var commits atomic.Int64
						holdUp(c, 2*Timeout)
						defer keepDoing(workers, func(ctx context.Context) error {
							ctx, cancel := context.WithTimeout(ctx, deadline)
							defer cancel()
							err := update(ctx, client)
							if err == nil {
								commits.Add(1)
							}
							time.Sleep(Timeout / 5)
							return err
						})()
						// The claim lapses, and then those that were made for whoever it held up.
						time.Sleep(5 * Timeout)
						before := commits.Load()
						time.Sleep(2 * Timeout)
						if got := commits.Load() - before; got < int64(5*workers) {
							c.T.Errorf("%d commits in two timeouts, long after the hold-up", got)
						}
					})
				})
			}
		}
	}
}

func TestTransactionAcrossGroupsThatIsHeldUpGivesWay(t *testing.T) {
	ways := map[string]func(*txclient.Across) error{
		"beside a yes": putBoth("x", "1"),
		"beside a refusal": func(txs *txclient.Across) error {
			return errors.Join(txs.Group(Group).Put("x", Attr, nil), txs.Group(other).AddAtLeast("n", Attr, -1, 0))
		},
	}
	for name, write := range ways {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				client := twoGroups(c, txclient.Leader)
				holdUp(c, 3*Timeout)
				txs, err := client.BeginAcross(c.Context())
				c.Must(err)
				c.Must(write(txs))
				if _, err := txs.Commit(c.Within(3 * Timeout / 5)); !errors.Is(err, txclient.ErrConflict) {
					c.T.Fatalf("got %v, want a conflict", err)
				}
				time.Sleep(2 * Near)
				if inGroup, inOther := tipOf(c, "a", Group).Ledger.Locks, tipOf(c, "a", other).Ledger.Locks; inGroup != 1 || inOther != 0 {
					c.T.Errorf("the groups have %d and %d locks and claims, want only the hold-up", inGroup, inOther)
				}
				expectBoth(client, "x", "0", "0")

				c.Must(client.UpdateAcross(c.Context(), putBoth("x", "2")))
				expectBoth(client, "x", "2", "2")
			})
		})
	}
}
