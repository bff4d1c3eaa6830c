package planted

// protocolBugs break the rules of Paxos and of the log, the first three as the
// paper prints them.
var protocolBugs = []bug{{
	name:     "the swap covers only the promise",
	caughtBy: scenario("TestPrintedRule1"),
	edits: []edit{{
		"txservice/internal/acceptor/server.go",
		`*answer = apply(a, s.Acceptor.options.Site.Voter())`,
		`stale := *answer
		if *answer = apply(a, s.Acceptor.options.Site.Voter()); stale.Result == paxos.Granted { answer.Votes = stale.Votes }`,
	}},
}, {
	name:     "refusals count as no vote",
	caughtBy: scenario("TestPrintedRule2"),
	edits: []edit{{
		"internal/paxos/tally.go",
		`unheard := len(t.members.Members) - len(t.granted)`,
		`unheard := len(t.members.Members) - len(t.granted) - len(t.refused)`,
	}},
}, {
	name:     "a majority across ballots counts as chosen",
	caughtBy: scenario("TestPrintedRule3"),
	edits: []edit{{
		"internal/paxos/tally.go",
		`if sameBallot >= t.members.Majority() {`,
		`if sameValue >= t.members.Majority() {`,
	}},
}, {
	name:     "promotion without the conflict check",
	caughtBy: scenario("TestPromotion"),
	edits: []edit{{
		"txclient/paxos.go",
		`verdict := validator.See(record); verdict.Fate != txlog.Open {`,
		`verdict := validator.See(record); verdict.Fate == txlog.Conflicted {
		validator.Through++
	} else if verdict.Fate != txlog.Open {`,
	}},
}, {
	name:     "a range read is left out of the read set",
	caughtBy: scenario("TestCasePhantom"),
	edits: []edit{{
		"txclient/scan.go",
		`s.tx.reads.Ranges[slot].To = to`,
		`s.tx.reads.Ranges[slot] = txlog.Range{From: "\xff", To: "\xff"}`,
	}},
}, {
	name:     "a vote is sent before it is durable",
	caughtBy: scenario("TestNoAnswerBeforeItIsStored"),
	edits: []edit{{
		"txservice/internal/acceptor/acceptor.go",
		`head := codec.Marshal(next)`,
		`head := codec.Marshal(next)
		for i, s := range steps {
			s.done.Finish(nil)
			steps[i] = &step{run: s.run, value: s.value, done: work.NewFuture()}
		}`,
	}},
}, {
	name:     "a promise omits the floor",
	caughtBy: scenario("TestLeaderNeverProposesBelowAPromisedFloor"),
	edits: []edit{{
		"internal/paxos/acceptor.go",
		`answer.Lead, answer.Votes = lead, slices.Clone(a.Votes)`,
		`answer.Lead, answer.Votes, answer.Floor = lead, slices.Clone(a.Votes), 0`,
	}},
}, {
	name:     "a read is confirmed from decided positions only",
	caughtBy: scenario("TestStrictReadSeesACommitThatNoSiteHasLearned"),
	edits: []edit{{
		"txservice/internal/catchup/catchup.go",
		`highest = max(highest, s.Highest)`,
		`highest = max(highest, s.Decided)`,
	}},
}, {
	name:     "a timeout is reported as an abort",
	caughtBy: scenario("TestTimeoutIsUnknownNeverAborted"),
	edits: []edit{{
		"txclient/commit.go",
		`return result, &UnknownOutcomeError{result.ID, cause, string(group)}`,
		`return result, fmt.Errorf("%w: %v", ErrConflict, cause)`,
	}},
}, {
	name:     "a pipelined entry counts after another prefix",
	caughtBy: scenario("TestAdoptedEntryAfterALostPositionIsVoid"),
	edits: []edit{{
		"internal/txlog/chain.go",
		`void := e.Prev != ch.Digest`,
		`void := false`,
	}},
}, {
	name:     "combining from a void entry",
	caughtBy: scenario("TestCombinesOnlyFromVotesOnTheDecidedPrefix"),
	edits: []edit{{
		"internal/txlog/combine.go",
		`e.Prev != ch.Digest || `,
		``,
	}},
}}
