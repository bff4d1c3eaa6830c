package planted

const core = "txservice/internal/replica/"

var (
	searchOfRivals = test{core + "model", "TestSearchTwoPositions"}
	searchOfChange = test{core + "model", "TestSearchChangeOfSites"}
	coreSimulation = test{core + "model", "TestSimulation/from_1$"}
)

// coreBugs break the step function of the default protocol. Its search and its
// simulator must catch them.
var coreBugs = []bug{{
	name:     "a new leader adopts nothing",
	caughtBy: searchOfRivals,
	edits:    []edit{{core + "campaign.go", `r.log.tip, adopted, c.turn`, `r.log.tip, nil, c.turn`}},
}, {
	name:     "a new leader ignores the floor",
	caughtBy: searchOfRivals,
	edits:    []edit{{core + "campaign.go", `r.log.tip.Position < floor {`, `false {`}},
}, {
	name:     "a new leader closes up the gaps",
	caughtBy: searchOfRivals,
	edits:    []edit{{core + "campaign.go", `forced = append(forced, txlog.Value{})`, ``}},
}, {
	name:     "a leader decides an entry that has not lost",
	caughtBy: searchOfRivals,
	edits:    []edit{{core + "term.go", `!t.flights[0].votes.Won()`, `t.flights[0].votes.Lost()`}},
}, {
	name:     "a learner trusts another ballot's notice",
	caughtBy: searchOfRivals,
	edits:    []edit{{core + "learner.go", `heard.ballot == l.chosenBallot && p <=`, `p <=`}},
}, {
	name:     "a leader reports a position that another value took",
	caughtBy: searchOfRivals,
	edits: []edit{{
		core + "term.go",
		`if len(t.flights) == 0 || t.flights[0].Digest`,
		`t.chosen = decided.Position
		if len(t.flights) == 0 || t.flights[0].Digest`,
	}},
}, {
	name:     "a term survives another value",
	caughtBy: searchOfRivals,
	edits:    []edit{{core + "term.go", ` || t.flights[0].Digest != decided.Digest`, ``}},
}, {
	name:     "a leader validates against no flights",
	caughtBy: searchOfRivals,
	edits:    []edit{{core + "term.go", `ahead.See(f.Record).Fate != txlog.Open`, `ahead.Through == 0 && false`}},
}, {
	name:     "a leader proposes past a change of sites",
	caughtBy: searchOfChange,
	edits:    []edit{{core + "term.go", `return t.end.Members.Epoch != t.voters.Epoch`, `return false`}},
}, {
	name:     "a leader validates against no open batches",
	caughtBy: coreSimulation,
	edits:    []edit{{core + "term.go", `if b.Blocks(v) {`, `if b == nil {`}},
}, {
	name:     "a leader counts another ballot's vote",
	caughtBy: coreSimulation,
	edits: []edit{{
		core + "lead.go",
		`if r.term == nil || r.term.lead.Ballot != e.Ballot {
		return
	}`,
		`if r.term == nil {
		return
	}
	e.Answer.Ballot = r.term.lead.Ballot`,
	}},
}, {
	name:     "a learner takes an announcement for whatever it heard",
	caughtBy: coreSimulation,
	edits:    []edit{{core + "learner.go", ` && heard.value.Hash == hash`, ``}},
}, {
	name:     "a survivor decides alone in a later epoch",
	caughtBy: coreSimulation,
	edits:    []edit{{core + "campaign.go", `members.Epoch == r.campaign.turn.Alone`, `r.campaign.turn.Alone != 0`}},
}, {
	name:     "a term outlasts a lost flight",
	caughtBy: coreSimulation,
	edits:    []edit{{core + "lead.go", `case votes.Lost():`, `case false:`}},
}, {
	name:     "a leader sleeps on when its store catches up",
	caughtBy: coreSimulation,
	edits:    []edit{{core + "learn.go", `r.askToPropose()`, ``}},
}}
