package scenario

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// Algorithm 1, lines 6-11: a vote lands between a promise's read and its swap.
func TestPrintedRule1PromiseReportsARacingVote(t *testing.T) {
	Run(t, Layout{Services: 2}, func(c *Cluster) {
		start := open(c)
		v := Entry(start, Blind(start, "x", "v"))
		// With this promise stored, the vote leaves the promised ballot as it is.
		c.Prepare("a0", 1, early(1))

		var held atomic.Bool
		c.Disks["a"].Intercept(func(op memstore.Op) error {
			if isVote(op) && held.CompareAndSwap(false, true) {
				time.Sleep(10 * time.Millisecond)
			}
			return nil
		})
		var promise paxos.Answer
		var racing sync.WaitGroup
		racing.Go(func() { promise = c.Prepare("a0", 1, early(2)) })
		time.Sleep(5 * time.Millisecond)
		if !held.Load() {
			c.T.Error("the promise has not reached its swap")
		}
		c.Vote(1, early(1), v, "a1", "b0")
		racing.Wait()

		if promise.Result != paxos.Granted || len(promise.Votes) != 1 || promise.Votes[0] != paxos.VoteFor(1, early(1), v) {
			c.T.Fatalf("the promise hides the vote that chose a value: %+v", promise)
		}
		expectChosen(c, 1, v)
	})
}

// Algorithm 2, lines 34 and 79: b's refusal is not a promise with no vote.
func TestPrintedRule2RefusalIsNoPromise(t *testing.T) {
	RunEach(t, Layout{Even: true}, func(c *Cluster, p txclient.Protocol) {
		start := open(c)
		tx := c.Client("b", p).Start().Expect("x", Absent).Set("x", "w")
		v := Entry(start, Blind(start, "x", "v"))
		c.Vote(1, early(1), v, "a", "b")
		c.Prepare("b", 1, paxos.Ballot{Round: 9})

		tx.MustAbort()
		expectChosen(c, 1, v)
		expectEverywhere(c, "x", "v")
	})
}

// Algorithm 2, line 82: a and c vote for v at different ballots, and w wins.
func TestPrintedRule3MajorityAcrossBallotsIsNoDecision(t *testing.T) {
	runEachClientDriven(t, Layout{Even: true}, func(c *Cluster, p txclient.Protocol) {
		start := open(c)
		client := c.Client("a", p)
		tx := client.Start().Expect("x", Absent).Set("y", "1")
		v, w := Entry(start, Blind(start, "x", "v")), Entry(start, Blind(start, "z", "w"))
		c.Vote(1, early(1), v, "a")
		c.Vote(1, early(2), w, "b")
		c.Vote(1, early(3), v, "c")

		// The client gets the promises of a and c, and no vote.
		c.Isolate("b")
		failVotes(c, "a", 1)
		failVotes(c, "c", 1)
		if _, err := tx.Commit(c.Within(Timeout / 4)); !errors.Is(err, txclient.ErrUnavailable) {
			c.T.Fatalf("got %v, though nothing is chosen and the transaction was never sent", err)
		}
		time.Sleep(Near)
		if len(c.Log("a"))+len(c.Log("c")) > 0 {
			c.T.Fatal("v was taken as chosen")
		}

		client.Kill()
		c.Heal()
		c.Isolate("c")
		c.Disks["a"].Intercept(nil)
		c.Client("b", p).Expect("x", Absent, "z", "w")
		c.Disks["c"].Intercept(nil)
		expectChosen(c, 1, w)
	})
}

// Algorithm 1, line 21: a reader must not take a vote for a decision.
func TestPrintedRule4VoteIsNoDecision(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		start := open(c)
		c.Isolate("a")
		c.Vote(1, early(1), Entry(start, Blind(start, "x", "v")), "a")
		for range 2 {
			c.Client("a", p).Start(txclient.LocalRead()).Expect("x", Absent)
			if log := c.Log("a"); len(log) > 0 {
				c.T.Fatalf("one vote put %d entries in the log", len(log))
			}
			c.Restart("a")
		}
		if at := c.Client("b", p).Set("y", "w").Position; at != 1 {
			c.T.Fatalf("committed at %d, want 1", at)
		}
		expectEverywhere(c, "x", Absent, "y", "w")
	})
}

// A has dropped its vote for a chosen value, and b has not learned of it. A
// leader with the promises of a and c must not ask b and c for another.
func TestLeaderNeverProposesBelowAPromisedFloor(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		start := open(c)
		tx := c.Client("c", txclient.Leader).Start().Set("y", "w")
		v := Entry(start, Blind(start, "x", "v"))
		c.Isolate("a")
		c.Vote(1, early(1), v, "a", "b")
		c.Ask("a", wire.Request{Learn: &wire.Learn{Position: 1, Hash: v.Hash}})
		c.Eventually("a's floor is 1", func() bool { return c.Standing("a").Floor == 1 })

		// Only a's promise gets out.
		var promised atomic.Bool
		c.Disks["a"].Intercept(func(op memstore.Op) error {
			if isVote(op) && promised.CompareAndSwap(false, true) {
				time.AfterFunc(time.Millisecond, func() { c.Isolate("a") })
			}
			return nil
		})
		c.Heal()
		c.Cut("a", "b")
		if at := tx.MustCommit().Position; at == 1 || !promised.Load() {
			c.T.Fatalf("committed at %d; a promised: %v", at, promised.Load())
		}
		expectChosen(c, 1, v)
	})
}

func TestRangePromiseReportsFloorAndVotes(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		open(c)
		c.Client("a", txclient.Paxos).Set("x", "1")
		tip := c.Converge()
		v := Entry(tip, Blind(tip, "x", "2"))
		c.Vote(2, early(1), v, "b")
		promise := c.Prepare("b", 0, early(2))
		if promise.Result != paxos.Granted || promise.Floor != 1 || len(promise.Votes) != 1 || promise.Votes[0] != paxos.VoteFor(2, early(1), v) {
			c.T.Fatalf("got %+v", promise)
		}
		for _, p := range []txlog.Position{2, 3, txlog.Window} {
			if got := c.Accept("b", p, paxos.Ballot{}, v).Result; got != paxos.Outbid {
				c.T.Errorf("ballot 0 at position %d got refusal %d under a range promise", p, got)
			}
		}
	})
}

func TestBallotZeroIsGrantedOnceAcrossServicesAndCrashes(t *testing.T) {
	Run(t, Layout{Services: 2}, func(c *Cluster) {
		open(c)
		c.Client("a", txclient.Paxos).Set("x", "1")
		tip := c.Converge()
		if tip.Granter.Site != "a" {
			c.T.Fatalf("the granter is %+v", tip.Granter)
		}
		v, w := Entry(tip, Blind(tip, "x", "v")), Entry(tip, Blind(tip, "x", "w"))
		c.Standing("a1") // so that its copy of the state predates the grant
		c.Vote(2, paxos.Ballot{}, v, "a0")
		for range 2 {
			for _, host := range []string{"a1", "a0"} {
				if got := c.Accept(host, 2, paxos.Ballot{}, w).Result; got != paxos.Outbid {
					c.T.Fatalf("%s answered a second value with refusal %d", host, got)
				}
			}
			c.Restart("a")
		}
	})
}

// A leader proposed k and k+1. Another value takes k, and k+1 is adopted.
func TestAdoptedEntryAfterALostPositionIsVoid(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		start := open(c)
		client := c.Client("a", p)
		rival := client.Start().Set("y", "rival")

		proposed, _ := start.Append(Entry(start, Blind(start, "x", "lost")))
		second := Blind(start, "z", "y was absent")
		second.Reads.Cells = []txlog.Cell{{Key: "y", Attr: Attr}}
		pipelined := Entry(proposed, second)
		c.Vote(2, early(1), pipelined, "a", "b")

		rival.MustCommit()
		client.Expect("y", "rival", "z", Absent)
		if record := expectChosen(c, 2, pipelined); !record.Void {
			c.T.Fatal("the adopted entry is not void")
		}
		_, err := client.Outcome(c.Context(), Group, txclient.ID(second.ID.Text(Group)))
		c.ExpectAborted(err)
		expectEverywhere(c, "x", Absent, "z", Absent)
	})
}

func TestCombinesOnlyFromVotesOnTheDecidedPrefix(t *testing.T) {
	for name, void := range map[string]bool{"valid": false, "void": true} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{Even: true}, func(c *Cluster) {
				start := open(c)
				client := c.Client("a", txclient.PaxosCP)
				client.Set("x", "1")
				prefix, want := c.Converge(), "voted"
				if void {
					prefix, _ = start.Append(Entry(start))
					want = Absent
				}
				tx := client.Start().Set("y", "own")
				c.Vote(2, early(1), Entry(prefix, Blind(prefix, "z", "voted")), "a")

				if got := tx.MustCommit(); got.Position != 2 || got.Combined == void || got.Promotions != 0 {
					c.T.Fatalf("got %+v", got)
				}
				expectEverywhere(c, "y", "own", "z", want)
			})
		})
	}
}

func TestPromotion(t *testing.T) {
	// Each transaction reads x, and then three others commit.
	for name, test := range map[string]struct {
		protocol   txclient.Protocol
		limit      int
		third      string
		promotions int
		commits    bool
	}{
		"no conflict":        {txclient.PaxosCP, -1, "other", 3, true},
		"conflict":           {txclient.PaxosCP, -1, "x", 2, false},
		"blind overwrite":    {txclient.PaxosCP, -1, "y", 3, true},
		"cap just enough":    {txclient.PaxosCP, 3, "other", 3, true},
		"cap one short":      {txclient.PaxosCP, 2, "other", 2, false},
		"cap of zero":        {txclient.PaxosCP, 0, "other", 0, false},
		"basic never does":   {txclient.Paxos, -1, "other", 0, false},
		"leader needs none":  {txclient.Leader, 0, "other", 0, true},
		"leader on conflict": {txclient.Leader, -1, "x", 0, false},
	} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				open(c)
				client := c.Client("b", test.protocol, txclient.WithMaxPromotions(test.limit))
				tx := client.Start().Expect("x", Absent).Set("y", "promoted")
				other := c.Client("a", test.protocol)
				for _, key := range []string{"first", "second", test.third} {
					other.Set(key, "1")
				}
				var got txclient.Result
				want, position := Absent, txclient.Position(0)
				if test.commits {
					got, want, position = tx.MustCommit(), "promoted", 4
				} else {
					got = tx.MustAbort()
				}
				if got.Promotions != test.promotions || got.Position != position {
					c.T.Fatalf("got %+v, want position %d after %d promotions", got, position, test.promotions)
				}
				expectEverywhere(c, "y", want)
			})
		})
	}
}
