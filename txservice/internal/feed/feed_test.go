package feed

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var everything txlog.Range

func TestEventsKeepTheirWritesInOrderAndUnfolded(t *testing.T) {
	run(t, func(r *rig) {
		start := r.decide(puts("b"))
		r.decide(puts("c", "a", "b", "d", "c"), puts("a"), puts("b", "b"+strings.Repeat("k", txlog.MaxKey)))
		end := r.decide(txlog.Tx{Fence: &txlog.ID{}}, txlog.Tx{Horizon: 1})
		r.expect(r.poll(txlog.Range{From: "b", To: "d"}, start), "(c,b,c)(b)", end)
	})
}

func TestTransactionAcrossGroupsAppearsAtItsResolve(t *testing.T) {
	run(t, func(r *rig) {
		start, part := r.decide(), txlog.ID{Begin: 1, Nonce: txlog.Nonce{7}}
		proof := txlog.Manifest{{Group: "f", Writes: true}, {Group: "g", Writes: true}, {Group: "read"}}
		r.decide(txlog.Tx{ID: part, Part: &txlog.Part{Manifest: proof, Writes: puts("k").Writes}}, txlog.Tx{Claim: &txlog.Claim{All: true}})
		r.decide(txlog.Tx{Resolve: &txlog.Resolve{}, Fence: &txlog.ID{}})
		elsewhere := r.start(wire.Watch{Range: txlog.Row("other"), After: &start, Resolves: true})
		end := r.decide(txlog.Tx{ID: txlog.ID{Begin: 3}, Resolve: &txlog.Resolve{Part: part, Proof: proof}, Writes: puts("k").Writes})

		for events, a := range map[string]answer{"()": elsewhere(), "(k)": r.poll(everything, start)} {
			r.expect(a, events, end)
			if e := a.Feed.Events[0]; e.ID != part || !slices.Equal(e.Groups, []txlog.Group{"f", "g"}) || a.took != 0 {
				t.Errorf("got %+v after %v", e, a.took)
			}
		}
		r.expect(r.poll(txlog.Row("other"), start), "", end)
	})
}

// Each reply ends within the one entry, whose events are tiny or large.
func TestRepliesAreBounded(t *testing.T) {
	large := txlog.Tx{Writes: []txlog.Write{{Key: "k", Value: make([]byte, 600<<10)}}}
	for _, txs := range [][]txlog.Tx{slices.Repeat([]txlog.Tx{large}, 3), slices.Repeat([]txlog.Tx{puts("k")}, 20_000)} {
		run(t, func(r *rig) {
			at, end, seen := r.decide(), r.decide(txs...), 0
			for at != end {
				a := r.poll(everything, at)
				if size := len(codec.Marshal(&a.Reply)); a.err != nil || size > maxReplyBytes || int(at.Index) != seen {
					t.Fatalf("got %d bytes and %v after index %d, with %d events seen", size, a.err, at.Index, seen)
				}
				seen += len(a.Feed.Events)
				at = a.Feed.End
			}
			if seen != len(txs) {
				t.Errorf("got %d events of %d", seen, len(txs))
			}
		})
	}
}

func TestQuietPollsAreNotShownTheLog(t *testing.T) {
	run(t, func(r *rig) {
		start := r.decide()
		var quiet []func() answer
		for i := range 100 {
			quiet = append(quiet, r.start(wire.Watch{Range: txlog.Row(fmt.Sprint("quiet", i)), After: &start}))
		}
		wanted := r.start(wire.Watch{Range: txlog.Row("wanted"), After: &start})
		for range 50 {
			r.decide(puts("quiet", "r"))
			synctest.Wait()
		}
		end := r.decide(puts("wanted"))
		if a := wanted(); a.took != 0 {
			t.Errorf("the event took %v", a.took)
		} else {
			r.expect(a, "(wanted)", end)
		}
		for _, reply := range quiet {
			a := reply()
			r.expect(a, "", end)
			if a.took != longestWait {
				t.Fatalf("a quiet poll ended after %v", a.took)
			}
		}
		if r.shown != 52 || r.feed.follower.room != nil {
			t.Errorf("entries were looked at %d times, want each once and the last twice; the room is %v", r.shown, r.feed.follower.room)
		}
	})
}

func TestPollsThatComeCloseTogetherEndTogether(t *testing.T) {
	run(t, func(r *rig) {
		start := r.decide()
		first := r.start(wire.Watch{After: &start})
		time.Sleep(timeout / 20)
		if second := r.poll(everything, start); first().took-second.took != timeout/20 {
			t.Errorf("the later poll took %v", second.took)
		}
	})
}

// The follower, which is there for another poll, passes the entry in between.
func TestEntryBetweenReadingAndWaitingIsNotMissed(t *testing.T) {
	run(t, func(r *rig) {
		start := r.decide()
		other := r.start(wire.Watch{Range: txlog.Row("other"), After: &start})
		var end wire.FeedCursor
		r.edit(func() {
			r.afterTail = func() {
				end = r.decide(puts("k"))
				time.Sleep(time.Millisecond)
			}
		})
		a := r.poll(txlog.Row("k"), start)
		r.expect(a, "(k)", end)
		r.expect(other(), "", end)
	})
}

func TestEntriesThatTheFollowerNeverSawAreReadFromTheStore(t *testing.T) {
	run(t, func(r *rig) {
		start := r.decide()
		reply := r.start(wire.Watch{After: &start})
		var first wire.FeedCursor
		r.edit(func() {
			first = r.appendLocked([]txlog.Tx{puts("k")})
			r.evicted = r.appendLocked(nil).Position
		})
		r.expect(reply(), "(k)", first)
	})
}

func TestLongQuietLogIsPassedInSteps(t *testing.T) {
	run(t, func(r *rig) {
		at := r.decide()
		for range 20 {
			r.evicted = r.decide(puts("other")).Position
		}
		end, polls := r.decide(puts("k")), 0
		for ; at != end; polls++ {
			a := r.poll(txlog.Row("k"), at)
			if a.err != nil || a.took > longestWait+timeout/10 || a.Feed.End.Position <= at.Position || len(a.Feed.Events) > 0 != (a.Feed.End == end) {
				t.Fatalf("got %+v and %v after %v", a.Feed, a.err, a.took)
			}
			at = a.Feed.End
		}
		if polls != 3 {
			t.Errorf("it took %d polls", polls)
		}
	})
}

func TestMissingLogIsReportedAndNotSkipped(t *testing.T) {
	run(t, func(r *rig) {
		old, collected := r.decide(), r.decide(puts("a"), puts("b"))
		end := r.decide(puts("c"))
		r.evicted, r.collected = end.Position, collected.Position
		within := collected
		within.Index = 1
		for _, cursor := range []wire.FeedCursor{old, within} {
			a := r.poll(everything, cursor)
			r.expect(a, "", cursor)
			if !a.Feed.Missing || a.Chain.Position != end.Position {
				t.Errorf("got %+v with chain %+v", a.Feed, a.Chain)
			}
		}
		r.expect(r.poll(everything, collected), "(c)", end)

		r.storeErr = errors.New("the disk failed")
		if a := r.poll(everything, collected); !errors.Is(a.err, r.storeErr) {
			t.Errorf("got %+v and %v from a failing store", a.Feed, a.err)
		}
	})
}

func TestCursorMustBeOfThisLog(t *testing.T) {
	run(t, func(r *rig) {
		origin := r.start(wire.Watch{})().Feed.End
		first, last := r.decide(puts("a"), puts("b")), r.decide(puts("c"))
		r.expect(r.poll(everything, origin), "(a)(b)(c)", last)
		for _, wrong := range []wire.FeedCursor{
			{}, {Index: 1, Digest: origin.Digest},
			{Position: 1, Digest: last.Digest}, {Position: 1, Index: 1, Digest: last.Digest}, {Position: 1, Index: 2, Digest: first.Digest},
			{Position: 2, Digest: first.Digest}, {Position: 2, Index: 1, Digest: last.Digest},
		} {
			if a := r.poll(everything, wrong); !errors.Is(a.err, errForeign) {
				t.Errorf("cursor %d.%d gave %+v and %v", wrong.Position, wrong.Index, a.Feed, a.err)
			}
		}
	})
}

func TestSiteThatIsBehindTheCursorWaitsOrSaysSo(t *testing.T) {
	var ahead wire.FeedCursor
	run(t, func(r *rig) { ahead = r.decide(puts("a")) })
	run(t, func(r *rig) {
		for wait, behind := range map[time.Duration]bool{0: true, longestWait: false} {
			r.behind = behind
			a := r.poll(everything, ahead)
			r.expect(a, "", ahead)
			if !a.Behind || a.took != wait {
				t.Errorf("got behind %t after %v, want it after %v", a.Behind, a.took, wait)
			}
		}
		r.behind = false
		reply := r.start(wire.Watch{After: &ahead})
		r.decide(puts("a"))
		end := r.decide(puts("b"))
		r.expect(reply(), "(b)", end)
	})
}

func TestDropEndsTheFeedAfterWhatPrecedesIt(t *testing.T) {
	run(t, func(r *rig) {
		start := r.decide()
		quiet := r.start(wire.Watch{Range: txlog.Row("quiet"), After: &start})
		dropped := r.decide(puts("a"), txlog.Tx{Drop: true})
		end := r.decide(puts("b"))
		before := dropped
		before.Index = 1
		for events, a := range map[string]answer{"": quiet(), "(a)": r.poll(everything, start)} {
			r.expect(a, events, before)
			if !a.Feed.Dropped || a.took != 0 {
				t.Errorf("got %+v after %v", a.Feed, a.took)
			}
		}
		r.expect(r.poll(everything, dropped), "(b)", end)
	})
}

func TestRangeCountsAsLockedUnlessKnownNotToBe(t *testing.T) {
	run(t, func(r *rig) {
		expect := func(what string, after *wire.FeedCursor, want bool) {
			t.Helper()
			if a := r.start(wire.Watch{After: after, Locks: true})(); a.err != nil || a.Feed.Locked != want {
				t.Errorf("%s: got %+v and %v", what, a.Feed, a.err)
			}
		}
		expect("no ledger", nil, false)
		first := r.decide(txlog.Tx{Part: &txlog.Part{}, Posting: &txlog.Posting{Fill: 1}})
		expect("a lock elsewhere", nil, false)
		r.storeErr = errors.New("the disk failed")
		expect("a ledger that cannot be read", nil, true)
		r.storeErr, r.lockedFrom = nil, first.Position
		expect("a lock in the range", nil, true)

		// A reply that is cut short ends before the resolve.
		r.evicted = r.decide(puts("k")).Position + 1
		r.decide()
		r.decide(txlog.Tx{Resolve: &txlog.Resolve{}, Posting: &txlog.Posting{Unlock: []txlog.Slot{1}}})
		expect("a lock that is gone by the tip", &first, true)
		expect("after the resolve", nil, false)
	})
}
