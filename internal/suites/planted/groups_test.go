package planted

// groupBugs break the rules of unknown, dropped and resting groups.
var groupBugs = []bug{{
	name:     "a strict read takes its own site's word that a group is new",
	caughtBy: scenario("TestStrictReadFindsAGroupThatItsSiteHasNotHeardOf"),
	edits:    []edit{{"txservice/reads.go", `s.unlisted(ctx, name, req.Confirm)`, `s.unlisted(ctx, name, false)`}},
}, {
	name:     "a list trusts its site about a group that may be dropped",
	caughtBy: scenario("TestListOfGroupsIsStrictAtASiteThatIsBehind"),
	edits:    []edit{{"txservice/groups.go", `noted[name] || !tip.Exists()`, `!tip.Exists()`}},
}, {
	name:     "a list does not wait for writes that are held back",
	caughtBy: scenario("TestListWaitsForWritesThatAreHeldBack"),
	edits:    []edit{{"txservice/internal/group/exists.go", `if confirmed.Exists() {`, `if true {`}},
}, {
	name:     "a read looks below a drop",
	caughtBy: scenario("TestDroppedGroupShowsNothing"),
	edits:    []edit{{"txservice/internal/data/read.go", `return b.DataWindow(at)`, `return b.Window(at)`}},
}, {
	name:     "the cache outlives a drop",
	caughtBy: scenario("TestDroppedGroupShowsNothing"),
	edits:    []edit{{"txservice/internal/data/apply.go", `a.cache.drop(tail.Skips)`, ``}},
}, {
	name:     "a write in a drop's own entry survives",
	caughtBy: scenario("TestWriteInTheEntryOfADrop"),
	edits:    []edit{{"internal/txlog/entry.go", `if e.Txs[i].Drop {`, `if false {`}},
}, {
	name:     "a copy reads from the last drop, not the last before its position",
	caughtBy: scenario("TestCopyGoesOnReadingAGroupThatIsDropped"),
	edits:    []edit{{"txservice/internal/data/drops.go", `store.Position(b.LastDrop(at))`, `store.Position(b.LastDrop(1 << 60))`}},
}, {
	name:     "the log before a drop goes at once",
	caughtBy: scenario("TestCommitInFlightAtADrop"),
	edits:    []edit{{"txservice/internal/collect/drop.go", `dropTimeouts*c.shared.Scope.Timeout()`, `0`}},
}, {
	name:     "a drop whose entry is collected is taken for lost",
	caughtBy: scenario("TestDropLearnsItsFate"),
	edits:    []edit{{"txclient/groups.go", `now.Chain.DroppedAt > at`, `now.Chain.DroppedAt < at`}},
}, {
	name:     "a group that wakes keeps its cells, whoever wrote meanwhile",
	caughtBy: scenario("TestCellsAreForgottenIfAnotherServiceWrote"),
	edits:    []edit{{"txservice/internal/group/rest.go", `if floor == m.floor {`, `if true {`}},
}, {
	name:     "a group that wakes has forgotten how far its record was",
	caughtBy: scenario("TestPromiseThatIsLostDuringARest"),
	edits:    []edit{{"txservice/internal/acceptor/retire.go", `if a.revision >= known {`, `if true {`}},
}, {
	name:     "a group that wakes has forgotten the age of its log",
	caughtBy: scenario("TestHistoryOfARestingGroup"),
	edits:    []edit{{"txservice/internal/group/rest.go", `g.collector.Resume(m.history)`, ``}},
}, {
	name:     "a group rests under a copy",
	caughtBy: scenario("TestPinKeepsItsGroupOpen"),
	edits:    []edit{{"txservice/internal/collect/rest.go", ` || c.parts.Pins.Held()`, ``}},
}, {
	name:     "peers are not told of groups that rest",
	caughtBy: scenario("TestSiteThatWasDownHearsOfGroupsThatRest"),
	edits:    []edit{{"txservice/internal/catalog/tips.go", `if since < c.restingMove {`, `if false {`}},
}, {
	name:     "a local read trusts its site about a group that the client forgot",
	caughtBy: test{"txclient", "TestLocalReadNeverGoesBackInAForgottenGroup"},
	edits:    []edit{{"txclient/seen.go", `s.forget(name)`, ``}},
}}
