package planted

// raceBugs show only with several services on one store, or in a change of sites.
var raceBugs = []bug{{
	name:     "the cache keeps its space on a jump below the tip",
	caughtBy: scenario("TestCacheAfterAJumpBelowTheTip"),
	edits: []edit{{
		"txservice/learn.go",
		`g.space = g.svc.newSpace()`,
		`if to.Position > g.tip.Position { g.space = g.svc.newSpace() }`,
	}},
}, {
	name:     "a read ignores a new snapshot base",
	caughtBy: scenario("TestReadAfterAnotherServicesSnapshot"),
	edits: []edit{{
		"txservice/read.go",
		` && after.Base == before.Base`,
		``,
	}},
}, {
	name:     "confirming ignores a new epoch",
	caughtBy: scenario("TestConfirmAcrossAChangeOfSites"),
	edits: []edit{{
		"txservice/confirm.go",
		`if g.chain().Members.Epoch == members.Epoch {`,
		`if err == nil {`,
	}},
}, {
	name:     "a new group does not conflict with a change of sites",
	caughtBy: scenario("TestGroupCreatedAtAStaleSite"),
	edits: []edit{{
		"txservice/system.go",
		`err = tx.put(ctx, row, &sites.Members)`,
		`tx.Reads.Cells = []txlog.Cell{{Key: row}}
		err = tx.put(ctx, row, &sites.Members)`,
	}},
}, {
	name:     "migration does not wait for a majority to hold the log",
	caughtBy: scenario("TestChangeOfSitesEndsOnceAMajorityHoldsTheLog"),
	edits: []edit{{
		"txservice/sites.go",
		`return g.awaitMajorityHolds(ctx, g.chain())`,
		`return nil`,
	}},
}}
