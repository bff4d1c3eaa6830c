package planted

// sampledBugs are spread over the product, and were chosen without a look at its tests.
var sampledBugs = []bug{{
	name:     "an entry's filter hides a new horizon",
	caughtBy: test{"internal/txlog", "TestValidatorVerdicts"},
	edits: []edit{{
		"internal/txlog/filter.go",
		` || tx.Horizon != 0`,
		``,
	}},
}, {
	name:     "a write survives its row's deletion in the same entry",
	caughtBy: test{"internal/txlog", "TestFoldGivesOneFinalWritePerCell"},
	edits: []edit{{
		"internal/txlog/entry.go",
		`case deleted[w.Key],`,
		`case deleted[w.Key] && w.Kind == DeleteRow,`,
	}},
}, {
	name:     "merged ranges of a read set lose the later end",
	caughtBy: test{"internal/txlog", "TestOverlapsAgreesWithBruteForce"},
	edits: []edit{{
		"internal/txlog/readset.go",
		`merged[last].To = r.To`,
		``,
	}},
}, {
	name:     "a range promise overrides higher promises for single positions",
	caughtBy: test{"internal/paxos", "TestExhaustiveInterleavings"},
	edits: []edit{{
		"internal/paxos/acceptor.go",
		`for _, promise := range a.Promises {
		answer.Highest = answer.Highest.Max(promise.Ballot)
	}`,
		``,
	}},
}, {
	name:     "a read fills the cache with a value that was overwritten",
	caughtBy: scenario("TestLocalReadNeverGoesBack"),
	edits: []edit{{
		"txservice/internal/data/cache.go",
		`since.Complete && !slices`,
		`since.Complete || !slices`,
	}},
}, {
	name:     "a value too large to cache leaves the old one there",
	caughtBy: test{"internal/cellcache", "TestNeverAnswersWithAnythingButTheLastSet"},
	edits: []edit{{
		"internal/cellcache/cellcache.go",
		`c.forget(hash)
		return`,
		`return`,
	}},
}, {
	name:     "a resumed snapshot takes a newer position",
	caughtBy: scenario("TestInterruptedSnapshotKeepsItsPosition"),
	edits: []edit{{
		"txservice/internal/catchup/snapshot.go",
		`chain, *from = *begun, b.Copied`,
		`*from = b.Copied`,
	}},
}, {
	name:     "a scan splits a row that spans two pages",
	caughtBy: test{"txclient", "TestRowLargerThanAPageIsReadWhole"},
	edits: []edit{{
		"txclient/scan.go",
		`len(s.cells) > 0 || s.next == nil || s.next.Key != row.Key`,
		`true`,
	}},
}, {
	name:     "the replay window keeps old numbers as it slides",
	caughtBy: test{"internal/transport", "TestWindowHasNoNumberThatItJumpedOver"},
	edits: []edit{{
		"internal/transport/window.go",
		`min(n/64-w.highest/64, windowWords)`,
		`min(n/64-w.highest/64, 1)`,
	}},
}, {
	name:     "a change of sites lists the groups without confirming",
	caughtBy: scenario("TestChangeOfSitesMovesAGroupThatOneSiteHasMissed"),
	edits: []edit{{
		"internal/ops/admin/sites_move.go",
		`via.groups(ctx, true)`,
		`via.groups(ctx, false)`,
	}},
}}
