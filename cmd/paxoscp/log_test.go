package main

import (
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestLogShowsEachKindOfTransaction(t *testing.T) {
	id := txlog.ID{Begin: 3}
	here, there := id.Text("g"), txlog.ID{Begin: 5}.Text("h\x1b")
	manifest := txlog.Manifest{{Group: "g", Begin: 3, Writes: true}, {Group: "h\x1b", Begin: 5}}
	proof := txlog.Manifest{{Group: "g", Begin: 3, Writes: true, Yes: 4}, {Group: "h\x1b", Begin: 5, Yes: 9}}
	held := txlog.Write{Key: "k", Attr: "n", Adds: []txlog.Add{{Delta: 2}, {Delta: -1, Bounded: true}}}
	summed := held
	summed.Value = txlog.Integer(7)
	cell := txlog.Cell{Key: "k", Attr: "n"}
	for name, c := range map[string]struct {
		tx         txlog.Tx
		text, json string
	}{
		"part": {
			txlog.Tx{ID: id, Part: &txlog.Part{Manifest: manifest, Writes: []txlog.Write{held}}},
			`part, across g, "h\x1b" (only read); holds back: add k n +2 -1 (min 0)`,
			`"writes":[],"part":{"groups":[{"group":"g","id":"` + here + `","written":true},{"group":"h\u001b","id":"` + there + `","written":false}],` +
				`"writes":[{"op":"put","key":"k","attr":"n","adds":[{"delta":2},{"delta":-1,"min":0}]}]}`,
		},
		"commit": {
			txlog.Tx{Resolve: &txlog.Resolve{Part: id, Proof: proof}, Writes: []txlog.Write{summed}},
			"resolve " + here + `: committed, by its parts in g at 4, "h\x1b" at 9; add k n +2 -1 (min 0), giving 7`,
			`"sum":7}],"resolve":{"part":"` + here + `","outcome":"committed","groups":[{"group":"g","id":"` + here + `","written":true,"position":4}`,
		},
		"abort": {
			txlog.Tx{Resolve: &txlog.Resolve{Part: id}, Fence: &id},
			"resolve " + here + ": aborted; fence " + here, `"resolve":{"part":"` + here + `","outcome":"aborted"}`,
		},
		"claim": {
			txlog.Tx{Claim: &txlog.Claim{Reads: txlog.ReadSet{Cells: []txlog.Cell{cell}}, Patience: 1500}, Release: []txlog.ID{id}},
			"claim 1 read and 0 writes, for 1.5s; release " + here, `"claim":{"reads":1,"writes":0,"patience_ms":1500},"release":["` + here + `"]`,
		},
		"bound": {
			txlog.Tx{Refusal: &txlog.Refusal{Cause: txlog.BelowBound, Cell: cell, Add: held.Adds[1]}},
			"refused: add k n -1 (min 0), to 0: below the minimum",
			`"refusal":{"cause":"below the minimum","key":"k","attr":"n","found":0,"add":{"delta":-1,"min":0}}`,
		},
		"no integer": {
			txlog.Tx{Refusal: &txlog.Refusal{Cell: cell, Found: 3}},
			"refused: add k n, which holds 3 bytes: not an integer", `"refusal":{"cause":"not an integer","key":"k","attr":"n","length":3}`,
		},
		"drop": {txlog.Tx{Drop: true}, "drop", `"drop":true`},
	} {
		shown := newLogTx("g", &c.tx)
		if got := strings.Join(shown.lines(), "; "); got != c.text {
			t.Errorf("%s: got %s, want %s", name, got, c.text)
		}
		if got, err := printable.JSON(shown); err != nil || !strings.Contains(string(got), c.json) {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, c.json)
		}
	}
}
