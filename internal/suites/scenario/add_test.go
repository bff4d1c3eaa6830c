package scenario

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func integer(n int64) string { return string(txlog.Integer(n)) }

func expectRefused(c *Cluster, err error, cause string) {
	c.T.Helper()
	if !errors.Is(err, txclient.ErrRefused) || errors.Is(err, txclient.ErrConflict) || !strings.Contains(err.Error(), cause) {
		c.T.Errorf("got %v, want a refusal with %q", err, cause)
	}
}

func TestIncrementsNeverConflictAndEachGetsItsSum(t *testing.T) {
	const each = 5
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		var mu sync.Mutex
		var sums, want []int64
		var adders sync.WaitGroup
		for _, site := range c.Sites() {
			client := c.Client(site, p)
			for range each {
				want = append(want, int64(len(want)+1))
				tx := client.Start()
				adders.Go(func() {
					c.Must(tx.Add("n", Attr, 1))
					result := tx.MustCommit()
					again, err := client.Outcome(c.Context(), Group, result.ID)
					sum, _ := result.Sum("n", Attr)
					if told, known := again.Sum("n", Attr); err != nil || !known || told != sum {
						c.T.Errorf("the commit gave %d and Outcome %d, %v", sum, told, err)
					}
					mu.Lock()
					defer mu.Unlock()
					sums = append(sums, sum)
				})
			}
		}
		adders.Wait()
		if slices.Sort(sums); !slices.Equal(sums, want) {
			c.T.Errorf("the sums were %v", sums)
		}
		expectEverywhere(c, "n", integer(3*each))
	})
}

func TestIncrementsInOnePipelineFollowEachOther(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("n", integer(10))
		var endings []func() Ending
		var txs []*Tx
		for range 12 {
			txs = append(txs, client.Start())
		}
		for _, tx := range txs {
			c.Must(tx.AddAtLeast("n", Attr, -1, 0))
			endings = append(endings, tx.InBackground())
		}
		refusals := 0
		for _, ending := range endings {
			if err := ending().Err; err != nil {
				expectRefused(c, err, "is 0, and adding -1 would take it below 0")
				refusals++
			}
		}
		if client.Expect("n", integer(0)); refusals != 2 {
			c.T.Errorf("%d were refused, want 2", refusals)
		}
	})
}

func TestIncrementMakesAReaderConflict(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		reader := client.Start().Expect("n", Absent).Set("x", "1")
		c.Must(client.Update(c.Context(), Group, func(tx *txclient.Tx) error { return tx.Add("n", Attr, 1) }))
		reader.MustAbort()
	})
}

func TestRefusedIncrementCannotCommitAfterADeposit(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("n", integer(5))
		debit := Blind(c.Tip("a"), "x", "1")
		debit.Writes = append(debit.Writes, adding("n", txlog.Add{Delta: -6, Bounded: true}).Writes...)
		for range 2 {
			if verdict := c.Ask("a", wire.Request{Commit: &wire.Commit{Tx: debit, Leaderless: true}}).Verdict; verdict.Refusal == nil {
				c.T.Fatalf("got %+v, want a refusal", verdict)
			}
			client.Set("n", integer(100))
		}
		_, err := client.Outcome(c.Context(), Group, txclient.ID(debit.ID.Text(Group)))
		expectRefused(c, err, "is 5")
		client.Expect("x", Absent, "n", integer(100))
	})
}

func TestIncrementsWithinATransaction(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("n", integer(10), "text", "seven", "top", integer(math.MaxInt64), "empty", "")
		update := func(steps func(*Tx) error) (txclient.Result, error) {
			return client.Transact(c.Context(), Group, func(tx *txclient.Tx) error { return steps(c.Wrap(tx)) })
		}
		result, err := update(func(tx *Tx) error {
			c.Must(errors.Join(tx.Add("n", Attr, 1), tx.Add("n", Attr, 2), tx.Add("new", Attr, 4), tx.Add("top", Attr, 1)))
			c.Must(tx.Set("own", integer(20)).Add("own", Attr, 1))
			tx.Expect("n", integer(13), "own", integer(21))
			for row, err := range tx.Scan("new", "o", 0) {
				named, err2 := tx.GetRow(row.Key, Attr)
				whole, err3 := tx.GetRow(row.Key)
				c.Must(errors.Join(err, err2, err3))
				return tx.Put("seen", Attr, slices.Concat(row.Attrs[Attr], named.Attrs[Attr], whole.Attrs[Attr]))
			}
			return errors.New("the scan missed a row that an increment makes")
		})
		c.Must(err)
		client.Expect("seen", strings.Repeat(integer(4), 3))
		for key, want := range map[string]int64{"n": 13, "new": 4, "own": 21, "top": math.MinInt64} {
			if sum, known := result.Sum(key, Attr); !known || sum != want {
				c.T.Errorf("the sum of %s is %d, %v; want %d", key, sum, known, want)
			}
			client.Expect(key, integer(want))
		}

		for cause, steps := range map[string]func(*Tx) error{
			"has 5 bytes":    func(tx *Tx) error { return tx.Add("text", Attr, 1) },
			"has 0 bytes":    func(tx *Tx) error { return tx.Add("empty", Attr, 1) },
			"would overflow": func(tx *Tx) error { return tx.AddAtLeast("top", Attr, -1, math.MinInt64) },
			"adding -14":     func(tx *Tx) error { return errors.Join(tx.AddAtLeast("n", Attr, -14, 0), tx.Add("n", Attr, 50)) },
			"adding -15":     func(tx *Tx) error { _, _ = tx.AddAtLeast("n", Attr, -15, 0), tx.DeleteRow("n"); return nil },
			"is 0":           func(tx *Tx) error { return errors.Join(tx.Delete("n", Attr), tx.AddAtLeast("n", Attr, -1, 0)) },
		} {
			_, err := update(func(tx *Tx) error { return steps(tx.Set("x", "1")) })
			expectRefused(c, err, cause)
		}
		client.Expect("x", Absent, "n", integer(13))

		_, err = update(func(tx *Tx) error {
			for i := range txlog.MaxAdds + 1 {
				c.Must(tx.Add(fmt.Sprint(i), Attr, 1))
			}
			return nil
		})
		if !errors.Is(err, txclient.ErrTooLarge) || !strings.Contains(err.Error(), "4097 cells") {
			c.T.Errorf("got %v, want the limit on increments", err)
		}
	})
}

func TestIncrementInAPartIsSummedAtItsResolve(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		tx := beginByHand(c, adding("n", txlog.Add{Delta: 5}), putting("x")).lock(Group, other)
		beginByHand(c, adding("n", txlog.Add{Delta: 2}), putting("y")).lock(Group, other).commitIn(Group)
		tx.commitIn(Group)
		client.Expect("n", integer(7))
	})
}

func TestRefusalAcrossGroupsCountsOnlyIfTheOtherReadsHold(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client, runs := twoGroups(c, txclient.Leader), 0
		// The price is read from a group whose answer comes later than the refusal.
		far := c.Client("c", txclient.Leader)
		c.Must(far.Try(Patience, "prices", "x", integer(-9)))
		buy := func(txs *txclient.Across) error {
			price, _ := txlog.IntegerOf([]byte(c.Wrap(txs.Group("prices")).Value("x")))
			if runs++; runs == 1 {
				c.Must(far.Try(Patience, "prices", "x", integer(-3)))
			}
			return txs.Group(Group).AddAtLeast("n", Attr, price, -5)
		}
		awaitApplied := func() bool { return tipOf(c, "a", "prices").Position > 0 }
		c.Eventually("site a has the price", awaitApplied)
		c.Must(client.UpdateAcross(c.Context(), buy))
		expectRefused(c, client.UpdateAcross(c.Context(), buy), "is -3, and adding -3")
		client.Expect("n", integer(-3))
	})
}

func TestCombinationLeavesAnIncrementAlone(t *testing.T) {
	Run(t, Layout{Even: true}, func(c *Cluster) {
		tip := open(c)
		increment := Blind(tip, "n", integer(1))
		increment.Writes[0].Adds = []txlog.Add{{Delta: 1}}
		c.Vote(1, early(1), Entry(tip, increment), "a")
		client := c.Client("a", txclient.PaxosCP)
		client.Start(txclient.LocalRead()).Set("n", integer(10)).MustCommit()
		client.Expect("n", integer(10))
	})
}
