package planted

// raceBugs show only with several services on one store, or in a change of sites.
var raceBugs = []bug{{
	name:     "the cache keeps its space on a jump below the tip",
	caughtBy: scenario("TestCacheAfterAJumpBelowTheTip"),
	edits: []edit{{
		"txservice/internal/replica/log.go",
		`l.skips++`,
		`if len(l.recent) == 0 { l.skips++ }`,
	}},
}, {
	name:     "a read ignores a new snapshot base",
	caughtBy: scenario("TestReadAfterAnotherServicesSnapshot"),
	edits: []edit{{
		"txservice/internal/data/read.go",
		` && windowFor(req, after, at) == windowFor(req, before, at)`,
		``,
	}},
}, {
	name:     "confirming ignores a new epoch",
	caughtBy: scenario("TestConfirmAcrossAChangeOfSites"),
	edits: []edit{{
		"txservice/internal/confirm/confirm.go",
		`if c.log.Tip().Members.Epoch == members.Epoch {`,
		`if err == nil {`,
	}},
}, {
	name:     "a new group does not conflict with a change of sites",
	caughtBy: scenario("TestGroupCreatedAtAStaleSite"),
	edits: []edit{{
		"txservice/internal/system/groups.go",
		`return t.Put(ctx, row, &sites.Members)`,
		`t.tx.Reads.Cells = []txlog.Cell{{Key: row}}
		return t.Put(ctx, row, &sites.Members)`,
	}},
}, {
	name:     "migration does not wait for a majority to hold the log",
	caughtBy: scenario("TestChangeOfSitesEndsOnceAMajorityHoldsTheLog"),
	edits: []edit{{
		"txservice/internal/group/migrate.go",
		`return g.awaitMajorityHolds(ctx, g.driver.Tip())`,
		`return nil`,
	}},
}}
