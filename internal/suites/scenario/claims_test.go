package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// keepDoing repeats work on several goroutines until the returned function is called.
func keepDoing(workers int, work func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for i := range workers {
		running.Go(func() {
			time.Sleep(time.Duration(i) * Near / time.Duration(workers))
			for ctx.Err() == nil {
				_ = work(ctx) // only its pressure matters
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func rewrite(tx *txclient.Tx) error {
	value, err := tx.Get("x", Attr)
	return errors.Join(err, tx.Put("x", Attr, value))
}

func TestEverySiteCommitsOnOneHotKey(t *testing.T) {
	const seconds = 6
	ways := map[string]func(context.Context, *Client) error{
		"in one group": func(ctx context.Context, client *Client) error { return client.Update(ctx, Group, rewrite) },
		"across two": func(ctx context.Context, client *Client) error {
			return client.UpdateAcross(ctx, func(txs *txclient.Across) error {
				return errors.Join(rewrite(txs.Group(Group)), rewrite(txs.Group(other)))
			})
		},
	}
	for name, update := range ways {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				twoGroups(c, txclient.Leader)
				var sites sync.WaitGroup
				ctx := c.Within(seconds * time.Second)
				for _, site := range c.Sites() {
					client := c.Client(site, txclient.Leader)
					sites.Go(func() {
						commits := 0
						for update(ctx, client) == nil {
							commits++
						}
						if commits < seconds {
							c.T.Errorf("site %s committed %d times in %d s", site, commits, seconds)
						}
					})
				}
				sites.Wait()
			})
		})
	}
}

func TestLongTransactionWinsAgainstASmallWriter(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		small, runs := twoGroups(c, p), 0
		defer keepDoing(1, func(ctx context.Context) error {
			time.Sleep(5 * Near)
			return small.Update(ctx, Group, rewrite)
		})()
		c.Must(c.Client("c", p).Update(c.Context(), Group, func(tx *txclient.Tx) error {
			runs++
			defer time.Sleep(3 * Timeout / 2)
			return rewrite(tx)
		}))
		if runs != 3 {
			c.T.Errorf("it ran %d times, want twice without a claim and once with", runs)
		}
		if took := timed(func() { small.Set("x", "1") }); took > untended {
			c.T.Errorf("the next writer waited %v for the claim to end", took)
		}
	})
}

func TestOnlyWhatIsReadAgainIsClaimed(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client, rival := twoGroups(c, txclient.Leader), c.Client("a", txclient.Leader)
		claims := func() (claimed []txlog.Cell) {
			for _, r := range c.Log("a") {
				for _, tx := range r.Entry.Txs {
					if tx.Claim != nil {
						claimed = append(claimed, tx.Claim.Reads.Cells...)
					}
				}
			}
			return claimed
		}
		lose := func(times int, alwaysRead ...string) {
			c.Must(client.Update(c.Context(), Group, func(tx *txclient.Tx) error {
				key := fmt.Sprint("k", times)
				for _, read := range append(alwaysRead, key) {
					c.Wrap(tx).Value(read)
				}
				if times--; times >= 0 {
					time.Sleep(Timeout / 4)
					rival.Set(key, "1")
				}
				return tx.Put("y", Attr, nil)
			}))
		}
		if lose(5); len(claims()) > 0 {
			c.T.Errorf("it claimed %v, and never read that again", claims())
		}
		if lose(3, "x"); !slices.Equal(claims(), []txlog.Cell{{Key: "x", Attr: Attr}}) {
			c.T.Errorf("it claimed %v, want only x", claims())
		}
	})
}

func TestWriterTooLargeToListWhatItClaimsWins(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		small := twoGroups(c, txclient.Leader)
		defer keepDoing(1, func(ctx context.Context) error { return small.Update(ctx, Group, rewrite) })()
		c.Must(c.Client("b", txclient.Leader).Update(c.Within(2*Timeout), Group, func(tx *txclient.Tx) error {
			defer time.Sleep(5 * Near)
			for i := range 70 {
				c.Must(tx.Put(fmt.Sprintf("%04000d", i), Attr, nil))
			}
			return rewrite(tx)
		}))
	})
}

func TestClientThatProposesGetsPastABusyLeader(t *testing.T) {
	runEachClientDriven(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		busy := twoGroups(c, txclient.Leader)
		defer keepDoing(4, func(ctx context.Context) error {
			return busy.Update(ctx, Group, func(tx *txclient.Tx) error { return tx.Put("y", Attr, nil) })
		})()
		c.Must(c.Client("c", p).Update(c.Within(Timeout), Group, rewrite))
	})
}

// Increments share their locks, so those of a busy counter overlap without end.
func TestNobodyStarvesBehindSharedLocks(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		defer keepDoing(3, func(ctx context.Context) error {
			return client.UpdateAcross(ctx, func(txs *txclient.Across) error {
				return errors.Join(txs.Group(Group).Add("n", Attr, 1), txs.Group(other).Add("n", Attr, -1))
			})
		})()
		time.Sleep(5 * Near)
		var sum int64
		c.Must(client.ViewAcross(c.Within(untended), func(txs *txclient.Across) error {
			first, err := txs.Group(Group).Get("n", Attr)
			second, err2 := txs.Group(other).Get("n", Attr)
			plus, _ := txlog.IntegerOf(first)
			minus, _ := txlog.IntegerOf(second)
			sum = plus + minus
			return errors.Join(err, err2)
		}))
		if sum != 0 {
			c.T.Errorf("the counters add up to %d", sum)
		}
		time.Sleep(5 * Near)
		reader := client.Start()
		if took := timed(func() { reader.Value("n") }); took > untended {
			c.T.Errorf("a read after Begin took %v", took)
		}
		reader.Rollback()
		time.Sleep(5 * Near)
		c.Must(client.Try(Timeout/2, Group, "n", string(txlog.Integer(0))))
	})
}

func TestDeadOwnersClaimLapses(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		c.Ask("a", wire.Request{Claim: &wire.Claim{Age: txlog.Age{Start: 1, Owner: 1}, On: &txlog.Claim{
			Reads: txlog.ReadSet{Ranges: []txlog.Range{txlog.Row("x")}}, Patience: Timeout.Milliseconds(),
		}, Leaderless: true}})
		if took := timed(func() { client.Expect("x", "0"); client.Set("y", "1") }); took > untended {
			c.T.Errorf("a reader and a writer elsewhere waited %v", took)
		}
		if took := timed(func() { client.Set("x", "1") }); took < Timeout/2 || took > 2*Timeout {
			c.T.Errorf("a writer waited %v for a claim with a patience of %v", took, Timeout)
		}
		awaitEmptyLedgers(c, "a")
	})
}
