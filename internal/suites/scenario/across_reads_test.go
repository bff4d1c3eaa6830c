package scenario

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestLocalReadWaitsForACommittedPart(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := twoGroups(c, p)
		beginByHand(c, putting("x"), putting("x")).lock(Group, other)
		client.Start(txclient.LocalRead()).Expect("x", "1").Set("y", "2").MustCommit()
	})
}

func TestReaderMovesOnlyIfItsEarlierReadsHold(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		beginByHand(c, putting("y"), putting("y")).lock(Group, other)
		holds, stale := client.Start().Expect("z", Absent), client.Start().Expect("x", "0")
		before := holds.Position()
		client.Set("x", "2")
		if holds.Expect("y", "1", "x", "2"); holds.Position() <= before {
			c.T.Errorf("the reader is still at position %d", before)
		}
		_, err := stale.Get("y", Attr)
		c.ExpectAborted(err)
	})
}

func TestReaderStaysAfterAnAbort(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		beginByHand(c, putting("y"), putting("y")).lock(Group)
		reader := client.Start().Expect("x", "0")
		client.Set("x", "2")
		reader.Expect("y", "0", "x", "0")
	})
}

func TestSlowReaderStillMeetsALockOfItsPosition(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		beginByHand(c, putting("y"), putting("y")).lock(Group, other)
		reader := client.Start()
		time.Sleep(5 * Timeout)
		reader.Expect("y", "1")
	})
}

func TestScanStopsShortOfALockAndRereadsAfterAMove(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		client.Set("a", "0", "b", "0")
		beginByHand(c, putting("y"), putting("y")).lock(Group, other)
		tx := client.Start()
		client.Set("b", "2")
		var rows []string
		start := time.Now()
		for row, err := range tx.Scan("", "", 0) {
			c.Must(err)
			if rows = append(rows, fmt.Sprintf("%s=%s", row.Key, row.Attrs[Attr])); row.Key != "a" {
				continue
			}
			if waited := time.Since(start); waited > time.Millisecond {
				c.T.Errorf("the first row waited %v for a lock on a later one", waited)
			}
			// This moves the position under the rows that the scan has fetched.
			tx.Expect("y", "1")
		}
		if want := []string{"a=0", "b=2", "x=0", "y=1"}; !slices.Equal(rows, want) {
			c.T.Errorf("the scan gave %v, want %v", rows, want)
		}
	})
}

// viewBoth reads x in both groups, with something happening between the reads of the first run.
func viewBoth(client *Client, between func(), then func(first, second string) error, options ...txclient.TxOption) error {
	c := client.Cluster
	return client.ViewAcross(c.Context(), func(txs *txclient.Across) error {
		first := c.Wrap(txs.Group(Group)).Value("x")
		if between != nil {
			between()
			between = nil
		}
		return then(first, c.Wrap(txs.Group(other)).Value("x"))
	}, options...)
}

func agree(first, second string) error {
	if first != second {
		return fmt.Errorf("one group has %s and the other %s", first, second)
	}
	return nil
}

func TestViewAcrossCountsAWriteLockAsAWrite(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		halfway := func() { beginByHand(c, putting("x"), putting("x")).lock(Group, other).commitIn(other) }
		c.Must(viewBoth(client, halfway, agree))
	})
}

func TestViewAcrossConfirmsAgainAfterALaterPosition(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		transfer := func() {
			time.Sleep(2 * Near)
			c.Must(client.UpdateAcross(c.Context(), putBoth("x", "1")))
		}
		c.Must(viewBoth(client, transfer, agree, txclient.InGroups(Group)))
	})
}

func TestViewOfNamedGroupsConfirmsBesideItsFunction(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		slow := func() { time.Sleep(Near) }
		if took := timed(func() { c.Must(viewBoth(client, slow, agree, txclient.InGroups(Group, other))) }); took > Near+time.Millisecond {
			c.T.Errorf("it took %v, want %v", took, Near)
		}
	})
}

func TestPanicAcrossGroupsIsPassedOnOnlyIfTheReadsHold(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		transfer := func() { c.Must(client.UpdateAcross(c.Context(), putBoth("x", "1"))) }
		c.Must(viewBoth(client, transfer, func(first, second string) error {
			if first != second {
				panic("they disagree")
			}
			return nil
		}))
		defer func() {
			if cause := recover(); cause != "own" {
				c.T.Errorf("recovered %v, want the function's panic", cause)
			}
		}()
		_ = viewBoth(client, nil, func(string, string) error { panic("own") })
	})
}

func TestCommitOfReadsAcrossGroupsChecksThatTheyAgree(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		txs, err := client.BeginAcross(c.Context())
		c.Must(err)
		c.Wrap(txs.Group(Group)).Expect("x", "0")
		c.Must(c.Client("b", txclient.Leader).UpdateAcross(c.Context(), putBoth("x", "1")))
		c.Wrap(txs.Group(other)).Expect("x", "1")
		_, err = txs.Commit(c.Context())
		c.ExpectAborted(err)
		if _, err := txs.Group(other).Get("x", Attr); !errors.Is(err, txclient.ErrInvalid) {
			c.T.Errorf("a read after the end gave %v", err)
		}
	})
}

// The first release's messages lack the fields of level 2.
func TestFirstReleaseCannotPassALock(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		twoGroups(c, txclient.PaxosCP)
		tx := beginByHand(c, putting("x"), putting("x")).lock(Group, other)
		tip := c.Tip("a")
		accept := &wire.Accept{Epoch: 1, Position: tip.Position + 1, Value: Entry(tip, Blind(tip, "x", "2"))}
		accept.Lead.Ballot = early(1)
		for _, site := range c.Sites() {
			if reply, err := c.Call(site, wire.Request{Accept: accept}); err == nil {
				c.T.Errorf("site %s answered %+v to a write past a lock", site, reply.Answer)
			}
		}
		tx.commitIn(Group)
		read := &wire.Read{At: tip.Position, From: txlog.Cell{Key: "x"}, Attrs: []string{Attr}}
		if reply, err := c.Call("a", wire.Request{Read: read}); err == nil || wire.CodeOf(err) != wire.TooOld {
			c.T.Errorf("a read of a locked cell gave %+v, %v", reply, err)
		}
	})
}

func TestFirstReleaseIsNotShownAVoteThatItWouldTakeApart(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		tip := open(c)
		increment := Blind(tip, "n", string(txlog.Integer(1)))
		increment.Writes[0].Adds = []txlog.Add{{Delta: 1}}
		c.Vote(1, early(1), Entry(tip, increment), "a")
		c.Vote(1, early(2), Entry(tip, Blind(tip, "x", "1")), "b")
		prepare := &wire.Prepare{Epoch: 1, Position: 1}
		prepare.Lead.Ballot = early(3)
		if reply, err := c.Call("a", wire.Request{Prepare: prepare}); err == nil {
			c.T.Errorf("it was shown %+v", reply.Answer.Votes)
		}
		if votes := c.Ask("b", wire.Request{Prepare: prepare}).Answer.Votes; len(votes) != 1 {
			c.T.Errorf("it was shown %+v, want the plain vote", votes)
		}
	})
}

func TestScanGoesOnAfterAMoveInItsBodyHasFailed(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		client.Set("a", "0", "b", "0")
		beginByHand(c, putting("y"), putting("y")).lock(Group, other)
		tx := client.Start()
		_, err := tx.GetRow("a")
		c.Must(err)
		client.Set("a", "2")
		for _, err := range tx.Scan("a", "c", 0) {
			c.Must(err)
			_, err = tx.Get("y", Attr)
			c.ExpectAborted(err)
		}
		_, err = tx.Commit(c.Context())
		c.ExpectAborted(err)
	})
}

func TestRefusalThatRestsOnGroupsThatDisagreeIsAConflict(t *testing.T) {
	Run(t, Layout{}, func(c *Cluster) {
		client := twoGroups(c, txclient.Leader)
		for _, torn := range []bool{true, false} {
			txs, err := client.BeginAcross(c.Context())
			c.Must(err)
			c.Wrap(txs.Group(Group)).Value("x")
			if torn {
				c.Must(client.UpdateAcross(c.Context(), putBoth("x", "1")))
			}
			c.Must(txs.Group(other).AddAtLeast("n", Attr, -1, 0))
			_, err = txs.Group(other).Get("n", Attr)
			expectRefused(c, err, "below 0")
			if _, err = txs.Commit(c.Context()); torn {
				c.ExpectAborted(err)
			} else {
				expectRefused(c, err, "below 0")
			}
		}
	})
}
