package sim

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// backups counts the copies that ended well, in all runs.
var backups atomic.Uint64

// backUp copies a group in the background, as backup and export do. A copy that
// ends well must be a strict read of the whole group.
func (w *world) backUp(d dice) {
	group, config := pick(d, w.groups...), w.anyConfig()
	w.Note("back up %s", group)
	w.busy.Go(func() {
		ctx, cancel := context.WithTimeout(w.On("archivist"), 8*timeout)
		defer cancel()
		record := w.history.Begin("archivist", group)
		at, rows, err := copyGroup(ctx, config, txlog.Group(group))
		w.Note("backup of %s at %d: %v", group, at, err)
		if err != nil {
			record.Aborted()
			return
		}
		record.Add(history.Scan("", "", 0, rows...))
		record.Committed(history.Position(at))
		backups.Add(1)
	})
}

func copyGroup(ctx context.Context, config cluster.Config, group txlog.Group) (txlog.Position, []history.Row, error) {
	source, err := bulk.Open(ctx, bulk.Options{Cluster: config})
	if err != nil {
		return 0, nil, err
	}
	defer source.Close()
	at, cells, err := source.Snapshot(ctx, group)
	if err != nil {
		return 0, nil, err
	}
	var rows []history.Row
	for c, err := range cells {
		if err != nil {
			return 0, nil, err
		}
		if len(rows) == 0 || rows[len(rows)-1].Key != c.Key {
			rows = append(rows, history.Row{Key: c.Key, Attrs: map[string]string{}})
		}
		rows[len(rows)-1].Attrs[c.Attr] = string(c.Value)
	}
	return at, rows, nil
}

// rotateKey takes the next step of a key rotation: add, promote or retire.
// Services reload their keys, and clients are started again with theirs.
func (w *world) rotateKey(d dice) {
	w.mu.Lock()
	switch keys := w.Config.Keys; {
	case len(keys) == 1:
		w.Config.Keys, w.promoted = []cluster.Key{keys[0], {1, byte(d.Uint64()), byte(d.Uint64()), keys[0][3] + 1}}, false
	case !w.promoted:
		w.Config.Keys, w.promoted = []cluster.Key{keys[1], keys[0]}, true
	default:
		w.Config.Keys = slices.Clip(keys[:1])
	}
	w.mu.Unlock()
	w.Note("a step of key rotation")
	w.reload()
	for i := range w.clients {
		w.restartClient(i)
	}
}
