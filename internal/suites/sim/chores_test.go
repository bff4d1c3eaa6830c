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

// backups counts the copies that ended well, in all runs, and backupsAcross those of
// several groups that transactions span.
var backups, backupsAcross atomic.Uint64

// backUp copies groups in the background, as backup and export do. A copy that ends
// well must be one strict read of all their rows.
func (w *world) backUp(d dice) {
	groups, config := pick(d, w.groups, w.groups, []string{pick(d, w.groups...)}), w.anyConfig()
	var names []txlog.Group // With none, the list of groups is part of the moment.
	if len(groups) == 1 || d.chance(0.7) {
		for _, group := range groups {
			names = append(names, txlog.Group(group))
		}
	}
	w.Note("back up %q", names)
	w.busy.Go(func() {
		ctx, cancel := context.WithTimeout(w.On("archivist"), 8*timeout)
		defer cancel()
		record := w.history.Begin("archivist", "")
		copies, err := copyGroups(ctx, config, names)
		w.Note("backup of %q: %v", names, err)
		if err != nil {
			record.Aborted()
			return
		}
		for _, group := range groups {
			c := copies[txlog.Group(group)]
			record.Add(history.Scan("", "", 0, c.rows...).In(group))
			record.PlacedAt(group, history.Position(c.at))
		}
		record.Committed(0)
		backups.Add(1)
		if len(groups) > 1 && w.across > 0 {
			backupsAcross.Add(1)
		}
	})
}

type groupCopy struct {
	at   txlog.Position
	rows []history.Row
}

func copyGroups(ctx context.Context, config cluster.Config, names []txlog.Group) (map[txlog.Group]groupCopy, error) {
	source, err := bulk.Open(ctx, bulk.Options{Cluster: config})
	if err != nil {
		return nil, err
	}
	defer source.Close()
	moment, err := source.Moment(ctx, names)
	if err != nil {
		return nil, err
	}
	defer moment.Close()
	groups, err := moment.Existing()
	if err != nil {
		return nil, err
	}
	copies := map[txlog.Group]groupCopy{}
	for _, g := range groups {
		rows, err := copyRows(ctx, g)
		if err != nil {
			return nil, err
		}
		copies[g.Name] = groupCopy{g.Position(), rows}
	}
	return copies, nil
}

func copyRows(ctx context.Context, g *bulk.GroupAt) ([]history.Row, error) {
	cells, err := g.Cells(ctx)
	if err != nil {
		return nil, err
	}
	var rows []history.Row
	for c, err := range cells {
		if err != nil {
			return nil, err
		}
		if len(rows) == 0 || rows[len(rows)-1].Key != c.Key {
			rows = append(rows, history.Row{Key: c.Key, Attrs: map[string]string{}})
		}
		rows[len(rows)-1].Attrs[c.Attr] = string(c.Value)
	}
	return rows, nil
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
