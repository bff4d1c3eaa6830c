package hbase

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// The scenarios share one instance with quotas and access control, since a start is slow.
func TestGuardedInstance(t *testing.T) {
	t.Parallel()
	hbase := hbasetest.Start(t, hbasetest.Options{Guarded: true})
	log, lines := logtest.NewNullLogger()
	s, err := Open(t.Context(), hbase.URL("site"), log)
	must(t, err)
	defer s.Close()
	checkWorkUnderQuota(t, hbase, s)
	checkLargeCommitUnderQuota(t, hbase)

	hbase.Grant("", "RW")
	hbase.Grant("site:log", "RW")
	eventually(t, "the loss of the right", func() bool { return s.compactor.client.Compact(t.Context(), s.log, "") != nil })
	must(t, s.Append(t.Context(), "denied", 1, megabytes(12)))
	must(t, s.Trim(t.Context(), "denied", 12))
	eventually(t, "a warning", func() bool { return lines.LastEntry() != nil })
	must(t, (&counter{group: "denied"}).step(t.Context(), s))
	equal(t, "log lines", len(lines.AllEntries()), 1)
	equal(t, "the warning names the right", strings.Contains(lines.LastEntry().Message, "grant the user paxoscp CREATE"), true)
}

// checkWorkUnderQuota repeats calls whose deadlines are too short for all of their work.
func checkWorkUnderQuota(t *testing.T, hbase *hbasetest.Instance, s *Store) {
	const rows, quota = 1500, 500
	var entries [][]byte
	var versions []store.Version
	for i := range rows {
		entries = append(entries, []byte{1})
		versions = append(versions, put(1, fmt.Sprint(i), "x", "old"), put(2, fmt.Sprint(i), "x", "new"))
	}
	must(t, s.Append(t.Context(), "g", 1, entries))
	must(t, s.Write(t.Context(), "g", versions))
	awaitQuota(t, hbase, "site", quota)

	repeat := func(what string, call func(context.Context) error) {
		t.Helper()
		cutOff := 0
		eventually(t, what, func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 600*time.Millisecond)
			defer cancel()
			err := call(ctx)
			if err != nil {
				cutOff++
			}
			return err == nil
		})
		equal(t, what+" was cut off", cutOff > 0, true)
	}
	// Commits go on meanwhile, so the quota never has room for a large batch.
	_, err := underLoad(t, s, "quota", 50*time.Millisecond, func() {
		resumedAt := store.Position(0)
		repeat("Trim", func(ctx context.Context) error {
			resumedAt = s.trimmed.next("g")
			return s.Trim(ctx, "g", rows)
		})
		equal(t, "the last Trim went on from the others", resumedAt > 1, true)
		repeat("Collect", func(ctx context.Context) error {
			_, err := s.Collect(ctx, "g", store.Window{At: 2}, "", 2*rows)
			return err
		})
	})
	must(t, err)

	for _, cell := range hbase.Read("site:log") {
		equal(t, "a trimmed entry is left", strings.HasPrefix(cell.Row, "g:"), false)
	}
	all := store.Limit{Rows: rows, Bytes: 1 << 20}
	equal(t, "old versions", len(scanAll(t, s, 1, store.Span{}, all)), 0)
	equal(t, "live cells", len(scanAll(t, s, 2, store.Span{}, all)), rows)
}

// checkLargeCommitUnderQuota has a real service apply a transaction that needs
// the whole quota for longer than any one of its calls may take.
func checkLargeCommitUnderQuota(t *testing.T, hbase *hbasetest.Instance) {
	const puts, quota = 10_000, 1000
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}, Timeout: 2 * time.Second})
	service := c.Serve("a", "--store", hbase.URL("service"))
	c.ServeAll()
	awaitQuota(t, hbase, "service", quota)

	start := time.Now()
	must(t, c.Client("a").Update(t.Context(), "g", func(tx *txclient.Tx) error {
		for i := range puts {
			if err := tx.Put(fmt.Sprint("row", i), "x", fmt.Append(nil, i)); err != nil {
				return err
			}
		}
		return nil
	}))
	var rows clitest.Result
	eventually(t, "a scan", func() bool {
		rows = c.Run("scan", "g")
		return rows.Status == 0
	})
	t.Log("readable after", time.Since(start))
	equal(t, "rows", strings.Count(rows.Stdout, "\n"), puts)
	rows.Want(0, "row0 x=0\n", "row9999 x=9999\n")
	c.Run("put", "g", "later", "x=1").Want(0)
	if log := service.Stop().Want(0).Stderr; strings.Count(log, "\n") > 50 {
		t.Errorf("the service flooded its log:\n%.5000s", log)
	}
}

// awaitQuota sets a quota, and returns once it refuses calls.
func awaitQuota(t *testing.T, hbase *hbasetest.Instance, namespace string, quota int) {
	log, lines := logtest.NewNullLogger()
	log.SetLevel(logrus.DebugLevel)
	s, err := Open(t.Context(), hbase.URL(namespace), log)
	must(t, err)
	defer s.Close()
	hbase.Throttle(namespace, quota)
	eventually(t, "the quota", func() bool {
		must(t, s.Append(t.Context(), "other", 1, slices.Repeat([][]byte{{1}}, quota+1)))
		return slices.ContainsFunc(lines.AllEntries(), func(line *logrus.Entry) bool {
			return strings.Contains(fmt.Sprint(line.Data[logrus.ErrorKey]), "RpcThrottlingException")
		})
	})
}
