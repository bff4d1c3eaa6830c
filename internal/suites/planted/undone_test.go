package planted

// undoneFixes each take away one of the defences against a sick site.
var undoneFixes = []bug{{
	name:     "a leader whose store is sick does not step down",
	caughtBy: scenario("TestCrawlingLeaderIsReplaced"),
	edits: []edit{{
		"txservice/internal/driver/fitness.go",
		`if !d.replica.Leading() {`,
		`if true {`,
	}},
}, {
	name:     "a campaign has no pre-vote",
	caughtBy: scenario("TestDeafSiteLeavesTheMajorityAlone"),
	edits: []edit{{
		"txservice/internal/replica/campaign.go",
		`c.motive == unopposed`,
		`true`,
	}},
}, {
	name:     "a call that runs out of time teaches the router nothing",
	caughtBy: scenario("TestShortDeadlineLeavesADeadSite"),
	edits: []edit{{
		"internal/peers/router.go",
		`r.health.failIfSilent(to, silenceLimit) || `,
		``,
	}, {
		"internal/peers/router.go",
		`case rest.ctx.Err() != nil:
		r.health.probeSite(to.Site)`,
		`case rest.ctx.Err() != nil:`,
	}},
}, {
	name:     "catch-up tries no other source",
	caughtBy: scenario("TestCatchUpTriesAnotherSource"),
	edits: []edit{{
		"txservice/internal/catchup/sources.go",
		`return s.strikes[source]
`,
		`return strikes{}
`,
	}},
}, {
	name:     "only one site ever raises the horizon",
	caughtBy: scenario("TestDeadStoreDoesNotHoldTheHorizon"),
	edits: []edit{{
		"txservice/internal/collect/horizon.go",
		`if !c.hasHorizonToRaise(tip) ||`,
		`if c.shared.Peers.Rank(tip.Members, c.parts.Replica.Lead()) > 0 || !c.hasHorizonToRaise(tip) ||`,
	}},
}, {
	name:     "applying starts from the beginning at each try",
	caughtBy: scenario("TestThrottledStoreAppliesALargeTransaction"),
	edits: []edit{{
		"txservice/internal/work/pacer.go",
		`size := p.Size(count - done)`,
		`size := count - done`,
	}},
}, {
	name:     "a group opens without an audit",
	caughtBy: scenario("TestAuditFindsALostOrOlderPart"),
	edits: []edit{{
		"txservice/internal/group/group.go",
		`g.stored.Audit(floor); err != nil`,
		`error(nil); err != nil`,
	}},
}, {
	name:     "a transaction commits after a read has failed",
	caughtBy: test{"txclient", "TestFailedReadFailsTheTransaction"},
	edits: []edit{{
		"txclient/faults.go",
		`return cmp.Or(f.failed, f.refused)`,
		`return f.refused`,
	}},
}}
