package scenario

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// attempt is one transaction of a contended run, as its client saw it.
type attempt struct {
	Ending
	reads, writes map[string]string
}

// contend has a client per protocol given, in one site after another, read one
// of four rows and write two. It returns once the sites have converged.
func contend(c *Cluster, protocols ...txclient.Protocol) []attempt {
	open(c)
	const rounds = 6
	attempts := make([]attempt, len(protocols)*rounds)
	var running sync.WaitGroup
	for i, p := range protocols {
		client := c.Client(c.Sites()[i%3], p)
		running.Go(func() {
			for round := range rounds {
				key := func(n int) string { return strconv.Itoa((i + round*n) % 4) }
				stamp := fmt.Sprint(i, "/", round)
				tx := client.Start(txclient.LocalRead())
				a := attempt{reads: map[string]string{key(1): tx.Value(key(1))}, writes: map[string]string{key(3): stamp, stamp: stamp}}
				a.Ending = tx.Set(key(3), stamp, stamp, stamp).InBackground()()
				attempts[i*rounds+round] = a
			}
		})
	}
	running.Wait()
	c.Converge()
	commits := 0
	for _, a := range attempts {
		if a.Err == nil {
			commits++
		} else {
			c.ExpectAborted(a.Err)
		}
	}
	if commits < rounds || commits == len(attempts) {
		c.T.Fatalf("%d of %d committed: the run shows too little", commits, len(attempts))
	}
	return attempts
}

// underContention checks a property under each protocol, and under all at once.
func underContention(t *testing.T, check func(*Cluster, []attempt)) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) { check(c, contend(c, p, p, p, p, p)) })
	t.Run("mixed", func(t *testing.T) {
		Run(t, Layout{}, func(c *Cluster) { check(c, contend(c, slices.Concat(Protocols, Protocols[1:], Protocols[:1])...)) })
	})
}

func attemptOf(attempts []attempt, tx txlog.Tx) (attempt, bool) {
	i := slices.IndexFunc(attempts, func(a attempt) bool { return string(a.ID) == tx.ID.Text(Group) })
	if i < 0 {
		return attempt{}, false
	}
	return attempts[i], true
}

func TestL1LogHoldsOnlyCommittedTransactions(t *testing.T) {
	underContention(t, func(c *Cluster, attempts []attempt) {
		for _, r := range c.Log("c") {
			for _, tx := range r.Entry.Txs {
				if a, known := attemptOf(attempts, tx); len(tx.Writes) > 0 && (!known || a.Err != nil) {
					c.T.Errorf("position %d holds a transaction that ended as %+v", r.Position, a)
				}
			}
		}
	})
}

func TestL2CommittedTransactionIsWholeAtOnePosition(t *testing.T) {
	underContention(t, func(c *Cluster, attempts []attempt) {
		logged := map[txclient.ID][]string{}
		for _, r := range c.Log("b") {
			for _, tx := range r.Entry.Txs {
				writes := map[string]string{}
				for _, w := range tx.Writes {
					writes[w.Key] = string(w.Value)
				}
				id := txclient.ID(tx.ID.Text(Group))
				logged[id] = append(logged[id], fmt.Sprint(r.Position, writes))
			}
		}
		for _, a := range attempts {
			if want := []string{fmt.Sprint(a.Position, a.writes)}; a.Err == nil && !slices.Equal(logged[a.ID], want) {
				c.T.Errorf("the log holds %v, want %v", logged[a.ID], want)
			}
		}
	})
}

func TestL3EveryPrefixIsSerializable(t *testing.T) {
	underContention(t, func(c *Cluster, attempts []attempt) {
		state := map[string]string{"0": Absent, "1": Absent, "2": Absent, "3": Absent}
		for _, r := range c.Log("a") {
			for _, tx := range r.Entry.Txs {
				a, _ := attemptOf(attempts, tx)
				for key, saw := range a.reads {
					if state[key] != saw {
						c.T.Errorf("position %d: read %s as %q, but in log order it is %q", r.Position, key, saw, state[key])
					}
				}
				maps.Copy(state, a.writes)
			}
		}
		expectEverywhere(c, "0", state["0"], "1", state["1"], "2", state["2"], "3", state["3"])
	})
}

func TestR1SitesAgreeAtEveryPosition(t *testing.T) {
	underContention(t, func(c *Cluster, _ []attempt) {
		c.Restart(c.Sites()...) // so that the logs come from the stores
		want := c.Log("a")
		for _, site := range c.Sites()[1:] {
			same := func(a, b *txlog.Record) bool { return slices.Equal(a.Value.Bytes, b.Value.Bytes) && a.Void == b.Void }
			if len(want) == 0 || !slices.EqualFunc(c.Log(site), want, same) {
				c.T.Errorf("the log of %s is not the %d entries of a", site, len(want))
			}
		}
	})
}

func TestA1TransactionReadsItsOwnWrites(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "old", "y", "old")
		tx := client.Start().Set("x", "new", "z", "new")
		c.Must(tx.Delete("y", Attr))
		tx.Expect("x", "new", "y", Absent, "z", "new")
		client.Expect("x", "old", "y", "old", "z", Absent)
		tx.MustCommit()
		expectEverywhere(c, "x", "new", "y", Absent, "z", "new")
	})
}

func TestA2TransactionReadsOnePosition(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		writer := c.Client("b", p)
		writer.Set("x", "1", "y", "1", "z", "1")
		tx := c.Client("a", p).Start().Expect("x", "1")
		writer.Set("x", "2", "y", "2", "z", "2", "new", "2")
		c.Converge()
		tx.Expect("y", "1", "new", Absent)
		c.Crash("a")
		tx.Expect("z", "1", "x", "1")
	})
}

// Inside View the first read, and not a Begin, fixes the position.
func TestA2ViewReadsOnePosition(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "1", "y", "1")
		c.Must(client.View(c.Context(), Group, func(inner *txclient.Tx) error {
			tx := c.Wrap(inner).Expect("x", "1")
			client.Set("x", "2", "y", "2")
			time.Sleep(Far)
			if y := tx.Value("y"); y != "1" {
				return errors.New("y is " + y + " beside an x of 1")
			}
			return nil
		}, txclient.LocalRead()))
	})
}
