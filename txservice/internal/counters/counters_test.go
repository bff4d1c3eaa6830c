package counters

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestOnlyUsersWritesThatTookEffectCountAsCommits(t *testing.T) {
	writer, fence := txlog.Tx{Writes: []txlog.Write{{Key: "a"}, {Key: "b"}}}, txlog.Tx{Fence: &txlog.ID{}}
	for name, c := range map[string]struct {
		group            txlog.Group
		txs              []txlog.Tx
		void             bool
		entries, commits uint64
	}{
		"two writers and a fence": {group: "g", txs: []txlog.Tx{writer, fence, writer}, entries: 1, commits: 2},
		"a no-op":                 {group: "g", entries: 1},
		"a void entry":            {group: "g", txs: []txlog.Tx{writer}, void: true, entries: 1},
		"the system group":        {group: txlog.System, txs: []txlog.Tx{writer}},
	} {
		var counted Counters
		entry := txlog.Entry{Txs: c.txs}
		counted.CountEntry(c.group, txlog.Logged{Value: entry.Value(), Void: c.void}.At(1))
		if entries, commits := counted.Entries.Load(), counted.Commits.Load(); entries != c.entries || commits != c.commits {
			t.Errorf("%s: %d entries and %d commits, want %d and %d", name, entries, commits, c.entries, c.commits)
		}
	}
}
