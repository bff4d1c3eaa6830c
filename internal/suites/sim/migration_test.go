package sim

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/backup"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	imported txlog.Group = "imported"
	restored txlog.Group = "restored"
	// So many rows of this size take an import two transactions.
	migratedRows, migratedBytes = 5, 64 << 10
)

// migrations counts those that an attempt failed in and a later one finished, in all runs.
var migrations atomic.Uint64

// migration imports rows into one group, backs that up, and restores the backup
// as another. Like an operator, it reruns each command until it succeeds.
type migration struct {
	w     *world
	path  string
	steps []func(context.Context, *bulk.Cluster) error
	// doubted is set once an import has left a transaction that may yet commit.
	doubted, failed bool
}

// startMigration works beside the storm, in some runs. In the others it returns nil.
func (w *world) startMigration() *migration {
	d := newDice(w.seed, 4)
	if !d.chance(0.15) || w.theme != turmoil {
		return nil
	}
	m := &migration{w: w, path: filepath.Join(w.T.TempDir(), "backup")}
	m.steps = append(m.steps, m.importRows, m.backUp, m.restore)
	w.busy.Go(func() {
		for len(m.steps) > 0 && w.storming.Err() == nil {
			time.Sleep(d.upTo(3 * timeout))
			// Some attempts are cut off, as by Ctrl-C.
			ctx, cancel := context.WithTimeout(context.Background(), 1+d.upTo(pick(d, timeout/2, 8*timeout)))
			m.failed = m.attempt(ctx) != nil || m.failed
			cancel()
		}
	})
	return m
}

func (m *migration) attempt(ctx context.Context) error {
	c, err := bulk.Open(m.w.On("migrator"), bulk.Options{Cluster: m.w.anyConfig(), Timeout: 8 * timeout})
	if err != nil {
		return err
	}
	defer c.Close()
	err = m.steps[0](ctx, c)
	m.w.Note("migration, %d steps from its end: %v", len(m.steps), err)
	if err == nil {
		m.steps = m.steps[1:]
	}
	return err
}

func migratedValue(row int) string { return strings.Repeat(fmt.Sprint(row), migratedBytes) }

// importRows gives row 0 twice, once in each transaction, and the later must win.
func (m *migration) importRows(ctx context.Context, c *bulk.Cluster) error {
	var lines strings.Builder
	lines.WriteString(`{"key":"0","attrs":{"v":"stale"}}` + "\n")
	for row := migratedRows - 1; row >= 0; row-- {
		fmt.Fprintf(&lines, `{"key":"%d","attrs":{"v":%q}}`+"\n", row, migratedValue(row))
	}
	_, err := c.ImportLines(ctx, bulk.Import{Group: imported, Checked: bulk.Quiet, Written: bulk.Quiet}, strings.NewReader(lines.String()))
	m.doubted = m.doubted || errors.Is(err, txclient.ErrUnknownOutcome)
	return err
}

func quietly(string, txlog.Group) bulk.Progress { return bulk.Quiet }

func (m *migration) backUp(ctx context.Context, c *bulk.Cluster) error {
	_, err := backup.Create(ctx, c, m.path, backup.Origin{}, []txlog.Group{imported}, quietly)
	return err
}

func (m *migration) restore(ctx context.Context, c *bulk.Cluster) error {
	in, err := os.Open(m.path)
	if err != nil {
		return err
	}
	defer in.Close()
	file, err := backup.Check(ctx, in, quietly)
	if err != nil {
		return err
	}
	file.Groups[0].Name = restored
	return backup.Restore(ctx, c, file.Groups, quietly)
}

// finish takes the remaining steps on a healed cluster, and checks both groups.
func (m *migration) finish() {
	w := m.w
	for len(m.steps) > 0 {
		w.eventually("the migration", m.attempt)
	}
	for _, group := range []txlog.Group{imported, restored} {
		w.eventually("reading what was migrated", func(ctx context.Context) error {
			copies, err := copyGroups(peers.WithNetwork(ctx, w.Net.Host("migrator")), w.anyConfig(), []txlog.Group{group})
			rows := copies[group].rows
			if err == nil && len(rows) != migratedRows {
				w.T.Errorf("group %s has %d rows, want %d", group, len(rows), migratedRows)
			}
			for i, row := range rows {
				value := row.Attrs["v"]
				if straggler := i == 0 && m.doubted && value == "stale"; row.Key != fmt.Sprint(i) || value != migratedValue(i) && !straggler {
					w.T.Errorf("row %d of group %s is %q with %.20q", i, group, row.Key, value)
				}
			}
			return err
		})
	}
	if m.failed {
		migrations.Add(1)
	}
}
