package admin

import (
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// forgedManifest is that of every forged part. All begin at 0 in h.
func forgedManifest(begin txlog.Position) txlog.Manifest {
	return txlog.Manifest{{Group: "g", Begin: begin, Writes: true}, {Group: "h", Writes: true}}
}

func partOf(number uint32, begin txlog.Position, slot txlog.Slot, writes ...txlog.Write) txlog.Tx {
	tx := forgeTx(number, begin)
	tx.Age.Owner = 1
	tx.Part = &txlog.Part{Manifest: forgedManifest(begin), Writes: writes}
	tx.Posting = &txlog.Posting{Fill: slot}
	return tx
}

// commitOf resolves a part, whose yeses in g and h lie at the given positions.
func commitOf(number uint32, part txlog.Tx, g, h txlog.Position, writes ...txlog.Write) txlog.Tx {
	tx := forgeTx(number, part.ID.Begin, writes...)
	tx.Resolve = &txlog.Resolve{Part: part.ID, Proof: slices.Clone(part.Part.Manifest)}
	tx.Resolve.Proof[0].Yes, tx.Resolve.Proof[1].Yes = g, h
	tx.Posting = &txlog.Posting{Unlock: []txlog.Slot{part.Posting.Fill}, Fill: part.Posting.Fill}
	return tx
}

func abortOf(number uint32, part txlog.Tx, writes ...txlog.Write) txlog.Tx {
	tx := forgeTx(number, part.ID.Begin, writes...)
	tx.Resolve, tx.Fence = &txlog.Resolve{Part: part.ID}, &part.ID
	return posting(tx, txlog.Posting{Unlock: []txlog.Slot{part.Posting.Fill}})
}

func posting(tx txlog.Tx, p txlog.Posting) txlog.Tx {
	tx.Posting = &p
	return tx
}

func addOf(key string, result int64, adds ...txlog.Add) txlog.Write {
	return txlog.Write{Key: key, Attr: "n", Value: txlog.Integer(result), Adds: adds}
}

func by(delta int64) txlog.Add { return txlog.Add{Delta: delta} }

func atLeast(delta, least int64) txlog.Add { return txlog.Add{Delta: delta, Bounded: true, Min: least} }

// openPart is open at the end of lockedLog, since position 4.
func openPart() txlog.Tx {
	reads := txlog.ReadSet{Cells: []txlog.Cell{{Key: "read", Attr: "x"}}, Ranges: []txlog.Range{{From: "s", To: "u"}}}
	return reading(partOf(4, 3, 2, putOf("put", "x", "1"), txlog.Write{Kind: txlog.DeleteRow, Key: "row"}, addOf("count", 0, by(2)), addOf("funds", 0, atLeast(-1, 0))), reads)
}

// lockedLog leaves a proof in slot 1, openPart in slot 2 and a claim in slot 3. Row count
// holds 5, and row funds 1.
func lockedLog() [][]txlog.Tx {
	done, claim := partOf(2, 1, 1, addOf("count", 0, by(4))), posting(forgeTx(5, 4), txlog.Posting{Fill: 3})
	claim.Claim = &txlog.Claim{All: true}
	return [][]txlog.Tx{
		{forgeTx(1, 0, addOf("count", 1, by(1)), addOf("funds", 1, by(1)), putOf("word", "n", "one"), putOf("empty", "n", ""), addOf("other", 7, by(7)))},
		{done},
		{commitOf(3, done, 2, 1, addOf("count", 5, by(4)))},
		{openPart()},
		{claim},
	}
}

func collectedAt(positions ...txlog.Position) func([3]*forgedSite) {
	return func(sites [3]*forgedSite) {
		for i, s := range sites {
			s.collected = positions[i%len(positions)]
		}
	}
}

// verifyEndings puts each entry after lockedLog, and verifies that with the whole log and
// with the last entry alone. The text is empty if the entry is fine.
func verifyEndings(t *testing.T, endings map[string]ending) {
	for name, c := range endings {
		t.Run(name, func(t *testing.T) {
			want := ErrInconsistent
			if c.text == "" {
				want = nil
			}
			verifyForged(t, append(lockedLog(), c.last), nil, want, c.text)
			verifyForged(t, append(lockedLog(), c.last), collectedAt(5), want, c.text)
		})
	}
}

type ending struct {
	last []txlog.Tx
	text string
}

func ends(text string, last ...txlog.Tx) ending { return ending{last, text} }

func TestVerifyFindsWhatPassedALock(t *testing.T) {
	writing := func(writes ...txlog.Write) txlog.Tx { return forgeTx(9, 5, writes...) }
	refusal := forgeTx(9, 5)
	refusal.Refusal = &txlog.Refusal{Cause: txlog.BelowBound, Cell: txlog.Cell{Key: "count", Attr: "n"}}
	verifyEndings(t, map[string]ending{
		"beside it all":        ends("", reading(writing(putOf("read", "y", ""), putOf("u", "x", ""), putOf("put", "y", "")), openPart().Reads)),
		"a shared increment":   ends("", partOf(9, 5, 4, addOf("count", 0, by(1)))),
		"one that has a sum":   ends(`passed the lock on row "count"`, writing(addOf("count", 6, by(1)))),
		"after its abort":      ends("", abortOf(8, openPart()), writing(putOf("put", "x", ""))),
		"a cell that it read":  ends(`passed the lock on row "read"`, writing(putOf("read", "x", ""))),
		"a row that it read":   ends(`passed the lock on row "read"`, writing(txlog.Write{Kind: txlog.DeleteRow, Key: "read"})),
		"a phantom":            ends(`passed the lock on row "t"`, writing(putOf("t", "x", ""))),
		"a blind write":        ends(`passed the lock on row "put"`, writing(putOf("put", "x", ""))),
		"a row it deletes":     ends(`passed the lock on row "row"`, writing(putOf("row", "x", ""))),
		"a read of its write":  ends(`passed the lock on row "put"`, reading(writing(), cellRead("put", "x"))),
		"a scan of its write":  ends(`passed the lock on row "put"`, reading(writing(), rangeRead(txlog.Range{From: "p", To: "q"}))),
		"a bound of its own":   ends(`passed the lock on row "count"`, partOf(9, 5, 4, addOf("count", 0, atLeast(1, 0)))),
		"the lock's bound":     ends(`passed the lock on row "funds"`, partOf(9, 5, 4, addOf("funds", 0, by(-1)))),
		"a refusal":            ends(`passed the lock on row "count"`, refusal),
		"another part":         ends(`passed the lock on row "put"`, partOf(9, 5, 4, putOf("put", "x", ""))),
		"a drop":               ends("the lock of part 3-", dropOf(9, 5)),
		"a drop after a close": ends("", abortOf(8, openPart()), dropOf(9, 5)),
	})
}

func TestVerifyFindsAResolveOrPostingThatDoesNotFit(t *testing.T) {
	part := openPart()
	writes := append(part.Part.Writes[:2:2], addOf("count", 7, by(2)), addOf("funds", 0, atLeast(-1, 0)))
	otherGroups := commitOf(9, part, 4, 1, writes...)
	otherGroups.Resolve.Proof[1].Group = "i"
	verifyEndings(t, map[string]ending{
		"a commit":            ends("", commitOf(9, part, 4, 1, writes...)),
		"releases":            ends("", posting(forgeTx(9, 5), txlog.Posting{Unlock: []txlog.Slot{3}, Forget: []txlog.Slot{1}})),
		"twice":               ends("closed no open part", abortOf(8, part), abortOf(9, part)),
		"of another id":       ends("closed no open part", abortOf(9, partOf(77, 3, 2))),
		"a lost write":        ends("with other writes", commitOf(9, part, 4, 1, writes[1:]...)),
		"another value":       ends("with other writes", commitOf(9, part, 4, 1, append([]txlog.Write{putOf("put", "x", "2")}, writes[1:]...)...)),
		"an abort that wrote": ends("and yet wrote", abortOf(9, part, writes[0])),
		"another yes":         ends("a proof that does not fit", commitOf(9, part, 3, 1, writes...)),
		"other groups":        ends("a proof that does not fit", otherGroups),
		"unlocked otherwise":  ends("emptied slot 2 of the ledger, which held part", posting(forgeTx(9, 5), txlog.Posting{Unlock: []txlog.Slot{2}})),
		"a claim forgotten":   ends("emptied slot 3 of the ledger, which held claim", posting(forgeTx(9, 5), txlog.Posting{Forget: []txlog.Slot{3}})),
		"an empty slot":       ends("emptied slot 4 of the ledger, which held nothing", posting(forgeTx(9, 5), txlog.Posting{Unlock: []txlog.Slot{4}})),
		"a full slot":         ends("filled slot 1 of the ledger, which held the proof", partOf(9, 5, 1)),
		"no slot":             ends("names slot 0", partOf(9, 5, 0)),
	})
}

func TestVerifyFindsAWrongSum(t *testing.T) {
	const most = 1<<63 - 1
	writing := func(number uint32, writes ...txlog.Write) txlog.Tx { return forgeTx(number, 5, writes...) }
	part, second := openPart(), partOf(7, 5, 4, addOf("count", 0, by(1)))
	verifyEndings(t, map[string]ending{
		"right ones":        ends("", writing(9, addOf("a", -3, by(-3)), addOf("other", 0, by(1), atLeast(-8, 0)))),
		"a wrap":            ends("", writing(9, addOf("other", -most+5, by(most)))),
		"after a put":       ends("", writing(8, addOf("word", 40)), writing(9, addOf("word", 42, by(2)))),
		"after a delete":    ends("", writing(8, txlog.Write{Kind: txlog.DeleteAttr, Key: "other", Attr: "n"}), writing(9, addOf("other", 2, by(2)))),
		"after the row's":   ends("", writing(8, txlog.Write{Kind: txlog.DeleteRow, Key: "other"}), writing(9, addOf("other", 2, by(2)))),
		"a lost increment":  ends("which held 8", writing(8, addOf("other", 8, by(1))), writing(9, addOf("other", 8, by(1)))),
		"the last of many":  ends(`row "z", attribute "n", which held 0`, writing(9, addOf("a", 1, by(1)), addOf("b", 1, by(1)), addOf("z", 2, by(1)))),
		"a stale base":      ends("in place of the sum 6", abortOf(8, part), writing(9, addOf("count", 2, by(1)))),
		"below its bound":   ends("7-8 passes its bound of 0", writing(9, addOf("other", -1, atLeast(-8, 0)))),
		"a bounded wrap":    ends("or overflows", writing(9, addOf("other", -most+5, atLeast(most, -most)))),
		"text":              ends("held no integer", writing(9, addOf("word", 1, by(1)))),
		"an empty value":    ends("held no integer", writing(9, addOf("empty", 1, by(1)))),
		"summed at the yes": ends("in place of the sum 8", second, commitOf(8, second, 6, 1, addOf("count", 6, by(1))), commitOf(9, part, 4, 1, append(part.Part.Writes[:2:2], addOf("count", 7, by(2)), part.Part.Writes[3])...)),
	})
}

func TestVerifyFindsADamagedLedger(t *testing.T) {
	type sites = [3]*forgedSite
	slot := func(key string) txlog.Cell { return txlog.Cell{Key: key, Attr: "0"} }
	for name, c := range map[string]struct {
		damage func(sites)
		text   string
	}{
		"a lost row":     {func(s sites) { delete(s[1].ledgers[5], slot("00002")) }, "site b holds nothing, but the log leaves part"},
		"a stray row":    {func(s sites) { s[2].ledgers[5][slot("00009")] = s[2].ledgers[2][slot("00001")] }, "slot 9 of the ledger differs at position 5: site c holds part"},
		"an old row":     {func(s sites) { s[0].ledgers[5][slot("00001")] = s[0].ledgers[2][slot("00001")] }, "but the log leaves the proof of"},
		"no row":         {func(s sites) { s[1].ledgers[5][slot("00002")] = "\xff" }, "site b, at position 5: slot 2 of the ledger cannot be decoded"},
		"an earlier one": {func(s sites) { collectedAt(4)(s); clear(s[2].ledgers[4]) }, "differs at position 4: site c holds nothing, but site a holds the proof"},
		"the counts":     {func(s sites) { s[0].chain.Ledger.Locks++ }, "counts 3 locks and 1 proofs, and the ledger has 2 and 1"},
	} {
		t.Run(name, func(t *testing.T) { verifyForged(t, lockedLog(), c.damage, ErrInconsistent, c.text) })
	}
	verifyForged(t, lockedLog(), collectedAt(4, 2, 5), nil, "")
}

func TestVerifyUnderstandsDrops(t *testing.T) {
	log := [][]txlog.Tx{
		{forgeTx(1, 0, addOf("count", 5, by(5)), putOf("old", "x", "1"))},
		{forgeTx(2, 1, putOf("old", "y", "1")), dropOf(3, 1)},
		{forgeTx(4, 2, addOf("count", 1, by(1)))},
	}
	for collected := range txlog.Position(3) {
		verifyForged(t, log, collectedAt(collected), nil, "")
		verifyForged(t, log, func(s [3]*forgedSite) {
			collectedAt(collected)(s)
			for _, site := range s {
				site.apply(putOf("old", "y", "1"))
			}
		}, ErrInconsistent, "has not written it since the drop at position 2")
	}
	verifyForged(t, append(log, []txlog.Tx{forgeTx(5, 1)}), nil, ErrInconsistent, "began below the horizon, which was 2")
	verifyForged(t, log, func(s [3]*forgedSite) { s[0].chain.DroppedAt = 3 }, ErrInconsistent, "does not fit the entry at 3")
	verifyForged(t, log, func(s [3]*forgedSite) { s[0].chain.DroppedAt = 0 }, ErrInconsistent, "does not fit the entry at 2")
}

func TestVerifyFindsGroupsThatDisagree(t *testing.T) {
	part, third := partOf(1, 0, 1), partOf(1, 0, 1)
	third.Part.Manifest = append(third.Part.Manifest, txlog.Share{Group: "i"})
	type log = [][]txlog.Tx
	committed, aborted := log{{part}, {commitOf(2, part, 1, 1)}}, log{{part}, {abortOf(2, part)}}
	for name, c := range map[string]struct {
		g, h log
		// collected is how much of h's log is gone.
		collected txlog.Position
		text      string
	}{
		"both commit":           {committed, committed, 0, ""},
		"one is still open":     {committed, log{{part}}, 0, ""},
		"one never said yes":    {aborted, log{{}}, 0, ""},
		"a yes yet to be read":  {committed, nil, 0, ""},
		"a yes that is gone":    {committed, log{{}, {}}, 1, ""},
		"commit and abort":      {committed, aborted, 0, "was committed in group g at position 2, and aborted in group h at position 2"},
		"abort and proof":       {aborted, committed, 2, "was committed in group h at position 2, and aborted in group g"},
		"an abort with no no":   {aborted, log{{part}}, 0, "though all its groups said yes"},
		"the same, collected":   {aborted, log{{part}}, 1, "though all its groups said yes"},
		"a commit with no yes":  {committed, log{{}}, 0, "by a part in group h at position 1 that is not there"},
		"a yes in another spot": {committed, log{{}, {part}}, 0, "has its part in group h at position 2, and by another part or a proof at 1"},
		"two lists of groups":   {committed, log{{third}}, 0, "has one list of groups in group g at position 1, and another in group h"},
	} {
		t.Run(name, func(t *testing.T) {
			want := ErrInconsistent
			if c.text == "" {
				want = nil
			}
			verifyForged(t, c.g, func(sites [3]*forgedSite) {
				for _, s := range sites {
					s.other = forgeSite(c.h)
					s.other.collected = c.collected
				}
			}, want, c.text)
		})
	}
}
