package planted

const (
	ledgerRules = "internal/ledger/"
	service     = "txservice/internal/"
)

// acrossBugs weaken the rules of transactions across groups, claims and increments.
var acrossBugs = []bug{{
	name:     "a part does not lock its reads",
	caughtBy: scenario("TestLocksHoldBackWhatTheyExclude"),
	edits:    []edit{{ledgerRules + "footprint.go", ` || other.Changes(f)`, ``}},
}, {
	name:     "blind writes pass locks",
	caughtBy: scenario("TestLocksHoldBackWhatTheyExclude"),
	edits:    []edit{{ledgerRules + "footprint.go", ` || f.clashes(other)`, ``}},
}, {
	name:     "bounded increments share a lock",
	caughtBy: scenario("TestPartsShareACellOnly"),
	edits:    []edit{{ledgerRules + "footprint.go", ` && !w.Bounded()`, ``}},
}, {
	name:     "a sum misses a commit that is not yet resolved",
	caughtBy: scenario("TestSumIncludesACommitThatIsNotYetResolved"),
	edits:    []edit{{ledgerRules + "footprint.go", `f.sumsLater && other.sumsLater`, `true`}},
}, {
	name:     "a client proposes past locks",
	caughtBy: scenario("TestLocksHoldBackWhatTheyExclude"),
	edits:    []edit{{"txclient/paxos.go", `chain.Ledger.Locks > 0`, `false`}},
}, {
	name:     "a yes counts while it is in flight",
	caughtBy: scenario("TestAcrossIsNotAcknowledgedBeforeEveryYesIsDecided"),
	edits: []edit{{
		service + "driver/route.go",
		`_, err := d.AwaitDecidedUnless(ctx, route.Position, term)`,
		`if v.Tx.Part != nil && route.Position > v.Through {
			return Step{Verdict: txlog.Verdict{Fate: txlog.Committed, Position: route.Position}}, nil
		}
		_, err := d.AwaitDecidedUnless(ctx, route.Position, term)`,
	}},
}, {
	name:     "a finisher does not fence",
	caughtBy: scenario("TestLeftoverPartIsAbortedAndItsSiblingFenced"),
	edits:    []edit{{service + "commit/parts.go", `fenced := false`, `fenced := true`}},
}, {
	name:     "a resolve needs no open part",
	caughtBy: scenario("TestResolveActsOnce"),
	edits: []edit{
		{ledgerRules + "admit.go", `row == nil || !row.IsPart()`, `row == nil || !row.IsPart() && !tx.Resolve.Commits()`},
		{ledgerRules + "ledger.go", `l.fill(p.Fill, new(rowOf(tx, at)))`, `l.fill(p.Fill, new(rowOf(tx, at)))
		if tx.Resolve != nil {
			l.slots[p.Fill].Tx.Writes = tx.Writes
		}`},
		{ledgerRules + "admit.go", `sum(row.Tx.Part.Writes, find)`, `sum(row.Tx.Intent(), find)`},
	},
}, {
	name:     "a proof is released once its own part is resolved",
	caughtBy: scenario("TestProofStaysUntilEveryPartIsResolved"),
	edits:    []edit{{service + "across/tender.go", `!open[row.ID().Nonce]`, `len(open) >= 0`}},
}, {
	name:     "a site that lags lets a proof be released",
	caughtBy: scenario("TestSiteThatLagsDoesNotCallAPartResolved"),
	edits:    []edit{{service + "commit/parts.go", `AwaitClaimed(ctx, least)`, `AwaitClaimed(ctx, 0)`}},
}, {
	name:     "a proof is released on word from before the other yes",
	caughtBy: test{service + "across", "TestProofIsReleased"},
	edits:    []edit{{service + "across/tender.go", `max(yeses[share.Group], share.Yes)`, `share.Begin`}},
}, {
	name:     "Outcome trusts a missing row",
	caughtBy: scenario("TestOutcomeAcrossComesFromTheLogOfAnyPart"),
	edits: []edit{{
		service + "commit/commit.go",
		`return c.outcomeOfPart(ctx, id, verdict)`,
		`if yes, err := c.Settle(ctx, id); yes == 0 {
			return txlog.Verdict{Fate: txlog.Fenced, Position: verdict.Position}, err
		}
		return c.outcomeOfPart(ctx, id, verdict)`,
	}},
}, {
	name:     "validation ignores locks",
	caughtBy: scenario("TestViewAcrossCountsAWriteLockAsAWrite"),
	edits:    []edit{{service + "commit/judge.go", `len(writers) > 0`, `len(writers) < 0`}},
}, {
	name:     "local reads ignore locks",
	caughtBy: scenario("TestLocalReadWaitsForACommittedPart"),
	edits: []edit{{
		"txclient/read.go",
		`read.Locked = wire.MoveOnCommit`,
		`if read.Locked = wire.MoveOnCommit; tx.local { read.Locked = wire.PastLocks }`,
	}},
}, {
	name:     "a reader moves on unchecked",
	caughtBy: scenario("TestReaderMovesOnlyIfItsEarlierReadsHold"),
	edits:    []edit{{"txclient/locked.go", `if !holds {`, `if !holds && false {`}},
}, {
	name:     "a scan keeps the rows that it fetched before a move",
	caughtBy: scenario("TestScanStopsShortOfALock"),
	edits:    []edit{{"txclient/scan.go", `s.fetched && s.fetchedAt != s.tx.at`, `false`}},
}, {
	name:     "a lock that ended long ago is taken for none",
	caughtBy: scenario("TestSlowReaderStillMeetsALockOfItsPosition"),
	edits:    []edit{{service + "locks/past.go", `at >= b.past.from`, `true`}},
}, {
	name:     "a view confirms before it fixes its positions",
	caughtBy: scenario("TestViewAcrossConfirmsAgainAfterALaterPosition"),
	edits: []edit{{
		"txclient/across.go",
		`rounds = confirmAll(ctx, txs)`,
		`rounds = confirmAll(ctx, txs)
		for tx, round := range early { rounds[tx] = round }`,
	}},
}, {
	name:     "nobody wounds",
	caughtBy: scenario("TestOlderPartWoundsAYoungerOneInItsWay"),
	edits:    []edit{{ledgerRules + "obstacle.go", `row.IsPart() && age.OlderThan(row.Tx.Age)`, `false`}},
}, {
	name:     "a snapshot leaves out the ledger",
	caughtBy: scenario("TestSnapshotBringsTheLedger"),
	edits:    []edit{{service + "catchup/snapshot.go", `chain.Ledger.Filled() == 0`, `true`}},
}, {
	name:     "writers pass a claim",
	caughtBy: scenario("TestLongTransactionWinsAgainstASmallWriter"),
	edits:    []edit{{ledgerRules + "obstacle.go", `return other.Changes(r.footprint)`, `return false`}},
}, {
	name:     "an increment misses those in its own batch",
	caughtBy: scenario("TestIncrementsInOnePipelineFollowEachOther"),
	edits:    []edit{{core + "admit.go", `b.SeeBatch(batch)`, `_ = batch`}},
}, {
	name:     "combination takes an increment",
	caughtBy: scenario("TestCombinationLeavesAnIncrementAlone"),
	edits:    []edit{{"internal/txlog/combine.go", ` || !e.Plain()`, ``}},
}, {
	name:     "a refusal is reported before the other groups have checked their reads",
	caughtBy: scenario("TestRefusalAcrossGroupsCountsOnlyIfTheOtherReadsHold"),
	edits: []edit{
		{service + "across/tally.go", ` && t.verdicts[t.no].Refusal == nil`, ``},
		{service + "across/tally.go", `verdict.Refusal = nil`, ``},
	},
}, {
	name:     "acceptors let the first release propose past a lock",
	caughtBy: scenario("TestFirstReleaseCannotPassALock"),
	edits:    []edit{{service + "acceptor/screen.go", `tip.Ledger.Locks > 0`, `false`}},
}}
