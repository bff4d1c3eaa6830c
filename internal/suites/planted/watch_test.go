package planted

func feedTest(prefix string) test { return test{"txservice/internal/feed", prefix} }

// watchBugs break the rules of the change feed.
var watchBugs = []bug{{
	name:     "an event's cursor passes the rest of its entry",
	caughtBy: scenario("TestWatchResumesWithinAnEntry"),
	edits:    []edit{{"txservice/internal/feed/page.go", `event.Cursor = p.End`, `event.Cursor = endOfEntry(r)`}},
}, {
	name:     "a void entry gives events",
	caughtBy: scenario("TestWatchResumesWithinAnEntry"),
	edits:    []edit{{"txservice/internal/feed/page.go", `txs := r.Entry.Txs`, `txs := r.Value.Entry().Txs`}},
}, {
	name:     "another cluster's cursor is believed",
	caughtBy: scenario("TestWatchRefusesWhatIsWrong"),
	edits:    []edit{{"txservice/internal/feed/page.go", `return txlog.Extend(k.Digest, r.Value.Hash) == r.Digest`, `return true`}},
}, {
	name:     "a watch from now does not confirm",
	caughtBy: scenario("TestWatchFromNowLeavesOutWhatWasAcknowledged"),
	edits:    []edit{{"txservice/internal/feed/feed.go", `err := f.group.Confirm(ctx)`, `err := ctx.Err()`}},
}, {
	name:     "a watch skips the log that is collected",
	caughtBy: scenario("TestWatchBelowTheHorizon"),
	edits:    []edit{{"txservice/internal/feed/feed.go", `p.Missing = true`, `p.End = f.endOf(f.group.Tip())`}},
}, {
	name:     "one site's lack of the log ends a watch",
	caughtBy: scenario("TestWatchIsPassedOn"),
	edits: []edit{{
		"txclient/watch_source.go",
		`passed.add(result)`,
		`passed.add(result)
		if err := passed.tooOld(*watch.After); err != nil { return nil, err }`,
	}},
}, {
	name:     "a watch stays at a site that is cut off",
	caughtBy: scenario("TestWatchLeavesASiteThatIsCutOff"),
	edits:    []edit{{"txservice/internal/feed/feed.go", `reply.Behind = f.group.Behind()`, ``}},
}, {
	name:     "a watch's scan moves on with the log",
	caughtBy: scenario("TestScanOfAWatchStaysAtOnePosition"),
	edits:    []edit{{"txclient/watch.go", `Hold: true, Locked`, `OrLater: true, Hold: true, Locked`}},
}, {
	name:     "the news of a commit waits for the next batch",
	caughtBy: scenario("TestWatcherDoesNotWaitForTheLeadersNextBatch"),
	edits:    []edit{{"txservice/internal/replica/handover.go", `r.sendNotice()`, ``}},
}, {
	name:     "a poll does not look again once it waits",
	caughtBy: feedTest("TestEntryBetweenReadingAndWaiting"),
	edits: []edit{{
		"txservice/internal/feed/feed.go",
		`if err := f.read(ctx, patience, p); err != nil || p.hasNews() || patience.Err() != nil {`,
		`if err := ctx.Err(); err != nil {`,
	}},
}, {
	name:     "quiet cursors follow a jump of the tip",
	caughtBy: feedTest("TestEntriesThatTheFollowerNeverSaw"),
	edits: []edit{{
		"txservice/internal/feed/follower.go",
		`f.wakeAll(r)`,
		`tip := log.Tip()
		r.through = wire.FeedCursor{Position: tip.Position, Digest: tip.Digest}
		f.wakeAll(r)`,
	}},
}, {
	name:     "a part gives an event before its resolve",
	caughtBy: feedTest("TestTransactionAcrossGroupsAppearsAtItsResolve"),
	edits: []edit{{
		"txservice/internal/feed/page.go",
		`for i := range tx.Writes {
		if w := &tx.Writes[i];`,
		`for i := range tx.Intent() {
		if w := &tx.Intent()[i];`,
	}},
}, {
	name:     "a watch goes past a drop",
	caughtBy: feedTest("TestDropEndsTheFeed"),
	edits:    []edit{{"txservice/internal/feed/page.go", `if txs[i].Drop {`, `if false {`}},
}, {
	name:     "the tip's lack of locks is taken for the cursor's",
	caughtBy: feedTest("TestRangeCountsAsLocked"),
	edits:    []edit{{"txservice/internal/feed/feed.go", ` && tip.Ledger.ChangedAt < at.Next()`, ``}},
}}
