package backup

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/bulktest"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func backUp(t *testing.T, c *bulktest.Cluster, progress Progress, groups ...txlog.Group) []Group {
	t.Helper()
	path := filepath.Join(t.TempDir(), "backup")
	_, err := Create(t.Context(), c.Bulk, path, Origin{}, groups, progress)
	must(t, err)
	data, err := os.ReadFile(path)
	must(t, err)
	f, err := check(data)
	must(t, err)
	return f.Groups
}

func groupsOf(t *testing.T, groups ...content) []Group {
	f, err := check(encode(t, Origin{}, groups...))
	must(t, err)
	return f.Groups
}

// during calls f at each step of one phase.
func during(phase string, f func()) Progress {
	return func(doing string, _ txlog.Group) bulk.Progress {
		if doing != phase {
			return bulk.Quiet
		}
		return func(bulk.Tally) { f() }
	}
}

func TestABackupUnderLoadKeepsTheBanksTotal(t *testing.T) {
	t.Parallel()
	const accounts = 20
	c, padding := bulktest.Start(t, localcluster.Options{}), bulktest.Numbered(accounts, 128<<10)
	var cells []wire.Cell
	for _, row := range padding {
		cells = append(cells, cell(row.Key, "balance", "100"), row)
	}
	c.Fill("bank", cells...)
	transfer := func(tx *txclient.Tx) error {
		// The two accounts are never in one page.
		i := rand.N(accounts / 2)
		for key, change := range map[string]int{padding[i].Key: -1, padding[i+accounts/2].Key: 1} {
			value, err := tx.Get(key, "balance")
			n, bad := strconv.Atoi(string(value))
			if err = errors.Join(err, bad, tx.Put(key, "balance", []byte(strconv.Itoa(n+change)))); err != nil {
				return err
			}
		}
		return nil
	}
	load, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for _, site := range bulktest.Sites {
		client := c.At(site)
		clients.Go(func() {
			for load.Err() == nil {
				if err := client.Update(load, "bank", transfer); err != nil && load.Err() == nil {
					t.Error(err)
					return
				}
			}
		})
	}

	// However the load is scheduled, a transfer commits between any two pages.
	client := c.At("a")
	before, err := client.Transact(t.Context(), "bank", transfer)
	must(t, err)
	bank := backUp(t, c, during("copying", func() { must(t, client.Update(t.Context(), "bank", transfer)) }), "bank")[0]
	total := 0
	for _, c := range cellsOf(t, bank) {
		n, _ := strconv.Atoi(string(c.Value)) // Padding counts as 0.
		total += n
	}
	if total != 100*accounts || bank.Position < txlog.Position(before.Position) {
		t.Fatalf("the total is %d at position %d, want %d at %d or later", total, bank.Position, 100*accounts, before.Position)
	}
}

func TestARowLargerThanATransactionIsRestored(t *testing.T) {
	t.Parallel()
	from, to := bulktest.Start(t, localcluster.Options{}), bulktest.Start(t, localcluster.Options{})
	key := strings.Repeat("k", txlog.MaxKey)
	want := []wire.Cell{cell(key, "", strings.Repeat("v", frameBytes-2*txlog.MaxKey))}
	for i := range txlog.MaxTx / txlog.MaxValue {
		want = append(want, cell(key, fmt.Sprintf("%0*d", txlog.MaxAttr, i), strings.Repeat(strconv.Itoa(i), txlog.MaxValue)))
	}
	from.Fill("g", want...)
	must(t, Restore(t.Context(), to.Bulk, backUp(t, from, quiet, "g"), quiet))
	bulktest.Equal(t, to.Scan("c", "g"), want)
}

func TestAGroupWithNoRowsIsRestoredToo(t *testing.T) {
	t.Parallel()
	c := bulktest.Start(t, localcluster.Options{})
	must(t, Restore(t.Context(), c.Bulk, groupsOf(t, content{groupHead{name: "emptied"}, nil}), quiet))
	if all := backUp(t, c, quiet); len(all) != 1 || all[0].Name != "emptied" || all[0].Cells != 0 {
		t.Errorf("the cluster has the groups %+v", all)
	}
}

func TestAFailedBackupLeavesNoFileAndHarmsNone(t *testing.T) {
	t.Parallel()
	c, dir := bulktest.Start(t, localcluster.Options{}), t.TempDir()
	c.Fill("g", bulktest.Numbered(6, frameBytes)...)
	path, groups := filepath.Join(dir, "backup"), []txlog.Group{"g"}
	files := func(want int) {
		t.Helper()
		if entries, err := os.ReadDir(dir); err != nil || len(entries) != want {
			t.Fatalf("the folder holds %v, %v; want %d files", entries, err, want)
		}
	}

	ctx, interrupt := context.WithCancel(t.Context())
	_, err := Create(ctx, c.Bulk, path, Origin{}, groups, during("copying", func() {
		// What a kill would leave.
		partial, err := filepath.Glob(filepath.Join(dir, "*.partial"))
		must(t, err)
		files(1)
		data, err := os.ReadFile(partial[0])
		must(t, err)
		refused(t, "the partial file", data, "cut short")
		interrupt()
	}))
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want the interruption", err)
	}
	files(0)

	// The file appears during the first backup, and is there before the second.
	for _, progress := range []Progress{during("copying", func() { must(t, os.WriteFile(path, []byte("mine"), 0o600)) }), quiet} {
		_, err = Create(t.Context(), c.Bulk, path, Origin{}, groups, progress)
		if kept, _ := os.ReadFile(path); !errors.Is(err, bulk.ErrInput) || string(kept) != "mine" {
			t.Fatalf("got %v and a file of %.20q, want a refusal and the file unchanged", err, kept)
		}
		files(1)
	}
}

func TestAnInterruptedRestoreGoesOn(t *testing.T) {
	t.Parallel()
	c, want := bulktest.Start(t, localcluster.Options{}), bulktest.Numbered(10, frameBytes)
	groups := groupsOf(t, content{groupHead{name: "g"}, want})
	ctx, interrupt := context.WithCancel(t.Context())
	if err := Restore(ctx, c.Bulk, groups, during("restoring", interrupt)); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v, want the interruption", err)
	}
	left := len(want) - len(c.Scan("a", "g"))
	if left == 0 || left == len(want) {
		t.Fatalf("%d rows are left; the restore was not stopped midway", left)
	}
	for _, missing := range []int{left, 0} {
		written := 0
		must(t, Restore(t.Context(), c.Bulk, groups, during("restoring", func() { written++ })))
		if written != missing {
			t.Errorf("wrote %d rows with %d missing", written, missing)
		}
	}
	bulktest.Equal(t, c.Scan("b", "g"), want)
}

func TestRestoreFillsGapsAndRefusesOtherData(t *testing.T) {
	t.Parallel()
	c, saved := bulktest.Start(t, localcluster.Options{}), []wire.Cell{cell("b", "x", "1"), cell("d", "x", "2"), cell("f", "x", "3")}
	c.Fill("gaps", saved[1])
	must(t, Restore(t.Context(), c.Bulk, groupsOf(t, content{groupHead{name: "gaps"}, saved}), quiet))
	bulktest.Equal(t, c.Scan("a", "gaps"), saved)

	for name, other := range map[txlog.Group]wire.Cell{
		"row before": cell("a", "x", "1"), "row between": cell("c", "x", "2"), "row after": cell("g", "x", "3"),
		"other attribute": cell("d", "y", "2"), "other value": cell("d", "x", ""),
	} {
		c.Fill(name, other)
		err := Restore(t.Context(), c.Bulk, groupsOf(t, content{groupHead{name: "first"}, saved}, content{groupHead{name: name}, saved}), quiet)
		if !errors.Is(err, ErrOtherData) || !errors.Is(err, bulk.ErrInput) || !strings.Contains(err.Error(), fmt.Sprintf("row %q", other.Key)) {
			t.Errorf("%s: got %v, want a refusal that names the row", name, err)
		}
		bulktest.Equal(t, c.Scan("a", string(name)), []wire.Cell{other})
	}
	bulktest.Equal(t, c.Scan("a", "first"), nil)

	if err := Restore(t.Context(), c.Bulk, groupsOf(t, content{groupHead{name: "gaps"}, nil}), quiet); !errors.Is(err, ErrOtherData) {
		t.Errorf("an empty group over a full one: got %v, want a refusal", err)
	}
}

func TestRestoreNoticesAnotherWriter(t *testing.T) {
	t.Parallel()
	c := bulktest.Start(t, localcluster.Options{})
	client := c.At("b")
	for name, write := range map[txlog.Group]func(*txclient.Tx) error{
		"put":    func(tx *txclient.Tx) error { return tx.Put("l", "a", nil) },
		"delete": func(tx *txclient.Tx) error { return tx.DeleteRow("k") },
	} {
		groups := groupsOf(t, content{groupHead{name: name}, []wire.Cell{cell("k", "a", "1")}})
		err := Restore(t.Context(), c.Bulk, groups, during("restoring", func() { must(t, client.Update(t.Context(), string(name), write)) }))
		if !errors.Is(err, errChanged) {
			t.Errorf("%s: got %v, want the change reported", name, err)
		}
	}
}
