package scenario

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/paxos"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// A blind write is the harder case: no conflict stops its second copy.
func TestCaseCommitAppliedTwice(t *testing.T) {
	for name, blind := range map[string]bool{"increment": false, "blind write": true} {
		t.Run(name, func(t *testing.T) {
			RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
				client, other := c.Client("a", p), c.Client("b", p)
				client.Set("n", "0")
				tx := client.Start()
				if !blind {
					tx.Expect("n", "0")
				}
				end := tx.Set("n", "1").InBackground()
				// The transaction is on its way to b, and no more replies arrive.
				time.Sleep(Near / 4)
				c.Deafen(client)
				time.Sleep(Far)
				other.Expect("n", "1")
				other.Set("n", "2")
				time.Sleep(4 * Timeout)
				c.Crash("a")
				c.Heal()

				got := end()
				c.Must(got.Err)
				c.Start("a")
				expectEverywhere(c, "n", "2")
				if at := positionsOf(c, "c", got.ID); got.Position != 2 || !slices.Equal(at, []txclient.Position{2}) {
					c.T.Fatalf("told %d and logged at %v, want 2", got.Position, at)
				}
			})
		})
	}
}

func TestResentCommitTakesEffectOnceAtAnySite(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		commit := wire.Request{Commit: &wire.Commit{Tx: Blind(open(c), "x", "old")}}
		want := c.Ask("a", commit).Verdict
		c.Client("a", txclient.Leader).Set("x", "new")
		c.Converge()
		for range 2 {
			for _, site := range c.Sites() {
				if got := c.Ask(site, commit).Verdict; got != want || got.Fate != txlog.Committed {
					c.T.Fatalf("%s says %+v after %+v", site, got, want)
				}
			}
			c.Restart(c.Sites()...)
		}
		expectEverywhere(c, "x", "new")
	})
}

func TestFencedTransactionNeverCommits(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "old")
		late := Blind(c.Converge(), "x", "late")
		_, err := client.Outcome(c.Context(), Group, txclient.ID(late.ID.Text(Group)))
		c.ExpectAborted(err)
		for _, site := range c.Sites() {
			if got := c.Ask(site, wire.Request{Commit: &wire.Commit{Tx: late}}).Verdict; got.Fate != txlog.Fenced {
				c.T.Fatalf("%s says %+v of a fenced transaction", site, got)
			}
		}
		expectEverywhere(c, "x", "old")
	})
}

func TestCaseFailedThenCommitted(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "old")
		id := strand(c, client, p, client.Start().Set("x", "new"))

		// Any majority now includes a, and so must adopt its vote.
		c.Heal()
		c.Isolate("c")
		other := c.Client("b", p)
		other.Expect("x", "new")
		got, err := other.Outcome(c.Context(), Group, id)
		c.Must(err)
		if got.Position != 2 {
			c.T.Fatalf("got %+v, want position 2", got)
		}
	})
}

func TestCaseAnAnswerThatChanges(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "old")
		id := strand(c, client, p, client.Start().Set("x", "new"))

		_, err := c.Client("b", p).Outcome(c.Context(), Group, id)
		c.ExpectAborted(err)
		c.Heal()
		c.Isolate("c")
		_, err = c.Client("a", p).Outcome(c.Context(), Group, id)
		c.ExpectAborted(err)
		expectEverywhere(c, "x", "old")
	})
}

func TestTimeoutIsUnknownNeverAborted(t *testing.T) {
	// The context ends within a round, and after several rounds have timed out.
	for _, wait := range []time.Duration{Near / 2, 6 * Timeout} {
		t.Run(wait.String(), func(t *testing.T) {
			RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
				client := c.Client("a", p)
				client.Set("x", "old")
				tx := client.Start().Expect("x", "old").Set("x", "new")
				c.Isolate("a")
				var id txclient.ID
				if took := timed(func() { id = tx.MustDoubt(wait) }); took != wait {
					c.T.Errorf("gave up after %v, with a context of %v", took, wait)
				}
				if _, err := client.Outcome(c.Within(Timeout), Group, id); !errors.Is(err, txclient.ErrUnknownOutcome) {
					c.T.Fatalf("Outcome without a majority gave %v", err)
				}

				c.Heal()
				c.Isolate("c")
				_, err := client.Outcome(c.Context(), Group, id)
				c.Must(err)
				expectEverywhere(c, "x", "new")
			})
		})
	}
}

func TestUpdateDoesNotRerunAnUnknownOutcome(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "old")
		c.Isolate("a")
		runs := 0
		err := client.Update(c.Within(3*Timeout), Group, func(tx *txclient.Tx) error {
			runs++
			return tx.Put("x", Attr, nil)
		})
		if !errors.Is(err, txclient.ErrUnknownOutcome) || runs != 1 {
			c.T.Fatalf("got %v after %d runs", err, runs)
		}
	})
}

func TestVoteAndPromiseSurviveACrash(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		start := open(c)
		v := Entry(start, Blind(start, "x", "v"))
		c.Vote(1, early(1), v, "a", "b")
		c.Prepare("c", 1, early(3))
		c.Restart(c.Sites()...)

		if got := c.Accept("c", 1, early(2), v).Result; got != paxos.Outbid {
			c.T.Fatalf("c forgot its promise: refusal %d", got)
		}
		for _, site := range []string{"a", "b"} {
			if got := c.Prepare(site, 1, early(4)).Votes; !slices.Equal(got, []paxos.Vote{paxos.VoteFor(1, early(1), v)}) {
				c.T.Fatalf("%s reports the votes %+v", site, got)
			}
		}
		expectChosen(c, 1, v)
	})
}

func TestNoAnswerBeforeItIsStored(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		v := Entry(open(c))
		failVotes(c, "a", 0)
		lead := paxos.Lead{Ballot: early(1)}
		for _, req := range []wire.Request{
			{Prepare: &wire.Prepare{Epoch: 1, Lead: lead, Position: 1}},
			{Prepare: &wire.Prepare{Epoch: 1, Lead: lead}},
			{Accept: &wire.Accept{Epoch: 1, Lead: lead, Position: 1, Value: v}},
		} {
			// The second try must not be answered from what the first left in memory.
			for range 2 {
				if reply, err := c.Call("a", req); err == nil {
					c.T.Fatalf("answered %+v with a store that takes no write", reply.Answer)
				}
			}
		}
	})
}

func TestAcknowledgedCommitSurvivesPowerLossEverywhere(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		for _, value := range []string{"1", "2", "3"} {
			client := c.Client("a", p)
			client.Set("x", value)
			client.Kill()
			c.Restart(c.Sites()...)
			c.Client("c", p).Expect("x", value)
		}
	})
}

func TestDeadClientsPositionIsFinished(t *testing.T) {
	for name, voters := range map[string][]string{"chosen": {"b", "c"}, "one vote": {"b"}} {
		t.Run(name, func(t *testing.T) {
			Run(t, Layout{}, func(c *Cluster) {
				start := open(c)
				v := Entry(start, Blind(start, "x", "v"))
				c.Vote(1, early(1), v, voters...)
				// Converge reads each site's standing, and asks nobody to finish anything.
				expectChosen(c, 1, v)
				expectEverywhere(c, "x", "v")
			})
		})
	}
}

func TestDeadClientsPositionIsFinishedWithoutANoOp(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		start := open(c)
		c.Vote(1, early(1), Entry(start, Blind(start, "x", "v")), "a", "b")
		tx := c.Client("a", txclient.Paxos).Start().Expect("x", "v").Set("x", "w")
		c.Converge()
		tx.MustCommit()
	})
}
