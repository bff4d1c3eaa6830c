package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/testkit/bulktest"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/embedded"
)

// copyCluster is a cluster in the test's process, and a shell with its files.
type copyCluster struct {
	*bulktest.Cluster
	*clitest.Shell
}

func startCopyCluster(t *testing.T, open func(context.Context, string) (store.Store, error)) copyCluster {
	c := copyCluster{bulktest.Start(t, localcluster.Options{OpenStore: open}), clitest.NewShell(t)}
	bulktest.Must(t, cluster.Create(c.path("cluster.yaml"), c.Config))
	return c
}

func (c copyCluster) path(name string) string { return filepath.Join(c.Dir, name) }

func (c copyCluster) holds(group string, want []wire.Cell) {
	c.T.Helper()
	for _, site := range bulktest.Sites {
		bulktest.Equal(c.T, c.Scan(site, group), want)
	}
}

func copyOnPebble(t *testing.T) copyCluster {
	dir := t.TempDir()
	return startCopyCluster(t, func(_ context.Context, site string) (store.Store, error) {
		return asStore(embedded.Open(filepath.Join(dir, site), &logrus.Logger{Out: io.Discard}))
	})
}

func copyOnHBase(t *testing.T) copyCluster {
	return startCopyCluster(t, func(ctx context.Context, site string) (store.Store, error) {
		return asStore(hbase.Open(ctx, hbasetest.SharedAt(t, slices.Index(bulktest.Sites, site)), nil))
	})
}

func TestBackupMovesGroupsFromPebbleToHBaseAndBack(t *testing.T) {
	t.Parallel()
	groups := map[string][]wire.Cell{"\x00 a,b:%": bulktest.Awkward(), "pages": bulktest.Numbered(600, 4<<10), "emptied": nil}
	clusters := []copyCluster{copyOnHBase(t), copyOnPebble(t)}
	from := copyOnPebble(t)
	from.Fill("\x00 a,b:%", groups["\x00 a,b:%"]...)
	from.Fill("pages", groups["pages"]...)
	from.Run("put", "emptied", "k", "a=1").Want(0)
	from.Run("delete", "emptied", "k").Want(0)
	for _, to := range clusters {
		from.Run("backup", "all").Want(0, "backed up pages: 600 rows, 600 cells, 2463600 bytes", "backed up emptied: 0 rows")
		to.Run("restore", from.path("all")).Want(0, "restored pages: 600 rows", `restored "\x00 a,b:%": 5 rows, 7 cells`)
		for group, want := range groups {
			to.holds(group, want)
		}
		from = to
	}
}

func TestBackupAndRestoreCommands(t *testing.T) {
	t.Parallel()
	from, to := startCopyCluster(t, nil), startCopyCluster(t, nil)
	from.Run("backup", "none").Want(0, "no groups")
	to.Run("restore", from.path("none")).Want(0)
	for _, group := range []string{" a,b", "c", "d"} {
		from.Fill(txlog.Group(group), bulktest.Cell("k", "a", group))
	}
	from.Run("backup", "b", "--group", "typo").Want(5, "no such group")
	from.Run("backup", "b", "--group", "").Want(2, "empty")
	from.Run("backup", "-").Want(2, "not a stream")
	from.Run("backup", "no/folder").Want(2, "its folder")
	from.Run("backup", "b", "--group", "c", "--group", " a,b", "--group", "c", "--json").Want(0, `{"group":" a,b","position":`, `"rows":1,"cells":1,"bytes":3}`)
	from.Run("backup", "b").Want(2, "never overwrites")
	if info, err := os.Stat(from.path("b")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v; want a file that only its owner reads", info, err)
	}

	// The damage lies after every group.
	whole, err := os.ReadFile(from.path("b"))
	bulktest.Must(t, err)
	for cause, data := range map[string][]byte{"cut short": whole[:len(whole)-1], "goes on": append(slices.Clone(whole), 0)} {
		bulktest.Must(t, os.WriteFile(to.path("bad"), data, 0o600))
		to.Run("restore", "bad").Want(2, cause)
	}
	to.Run("restore", "absent").Want(2, "cannot read")
	to.Run("restore", ".").Want(2, "folder")
	to.Run("restore", from.path("b"), "--group", "d").Want(5, "no such group in the backup")
	to.Run("restore", from.path("b"), "--check", "--config", "absent.yaml").Want(0, "checked c: 1 row", from.Config.ID)
	to.holds("c", nil)

	to.Run("put", " a,b", "mine", "a=1").Want(0)
	to.Run("restore", from.path("b")).Want(2, `row "mine"`, "nothing was written")
	to.holds("c", nil)
	for range 2 {
		to.Run("restore", from.path("b"), "--group", "c").Want(0, "restored c")
	}
	to.holds("c", []wire.Cell{bulktest.Cell("k", "a", "c")})
}

func TestExportPrintsWhatScanDoesAndImportReadsIt(t *testing.T) {
	t.Parallel()
	c := startCopyCluster(t, nil)
	c.Fill("g", bulktest.Awkward()...)
	lines := c.Run("export", "g").Want(0, "exported g: 5 rows").Stdout
	if scanned := c.Run("scan", "g", "--json").Want(0).Stdout; lines != scanned {
		t.Fatalf("export printed\n%s\nand scan\n%s", lines, scanned)
	}
	c.Run("export", "typo").Want(5, "no such group")

	c.Pipe(lines+"oops\n", "import", "copy", "-").Want(2, "standard input: line 6: not JSON", "nothing was written")
	c.holds("copy", nil)
	c.Pipe(lines, "import", "copy", "-", "--json").Want(0, `{"group":"copy","rows":5,"cells":7,`)
	bulktest.Must(t, os.WriteFile(c.path("rows"), []byte(lines), 0o600))
	c.Run("import", "copy", "rows").Want(0, "imported copy: 5 rows")
	c.holds("copy", bulktest.Awkward())

	c.Run("import", "empty", "-").Want(0, "0 rows")
	c.Run("export", "empty").Want(0, "0 rows")

	c.Run("import", "copy").Want(2, "too few words")
	c.Run("import", "copy", "rows", "--from", "x").Want(2, "unexpected word")
	c.Run("import", "copy", "rows", "--skip-oversized").Want(2, "need --from")
	c.Run("import", "copy", "hbase://").Want(2, "--from hbase://")
	c.Run("import", "copy", "--from", "table").Want(2, "bad HBase URL")
}

func TestImportAdoptsASplitTableWithSeveralFamilies(t *testing.T) {
	t.Parallel()
	java, namespace := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 0)), hbasetest.Namespace()
	table, c := namespace+":accounts", copyOnHBase(t)
	java.CreateTable(table, []string{"a", "a1"}, "\x00\xff", "row")
	keys := []string{"\x00", "\x00\xff"}
	for i := range 100 {
		keys = append(keys, fmt.Sprintf("row%03d", i))
	}
	var source []hbasetest.Cell
	var want []wire.Cell
	for _, key := range append(keys, "\xff\xff") {
		// HBase orders the two families one way, and a group their attributes the other.
		padded := key + strings.Repeat("v", 8<<10)
		source = append(source,
			hbasetest.Cell{Row: key, Family: "a", Qualifier: "\xff:q", Value: padded},
			hbasetest.Cell{Row: key, Family: "a", Qualifier: "\xff:q", Value: "superseded", Timestamp: 1700000000000},
			hbasetest.Cell{Row: key, Family: "a1"})
		want = append(want, bulktest.Cell(key, "a1:", ""), bulktest.Cell(key, "a:\xff:q", padded))
	}
	java.Put(table, source...)
	java.Split(namespace, "row050")
	before := java.Read(table)

	from := "--from=" + java.URL(table)
	for range 2 {
		c.Run("import", "g", from).Want(0, "imported g: 103 rows, 206 cells")
	}
	c.holds("g", want)
	// A wall-clock timestamp that came along would hide this write.
	c.Run("put", "g", "row000", "a1:=new").Want(0)
	c.Run("get", "g", "row000", "a1:").Want(0, "a1:=new")
	if !slices.Equal(java.Read(table), before) {
		t.Error("the import changed its source")
	}

	c.Run("import", "rest", from, "--quoted", "--start-key", `"\x00\xff"`).Want(0)
	c.holds("rest", want[2:])
	c.Run("import", "g", "--from", java.URL(namespace+":absent")).Want(1, "no table")

	java.Put(table,
		hbasetest.Cell{Row: "large", Family: "a", Qualifier: "q", Value: strings.Repeat("v", 1<<20+1)},
		hbasetest.Cell{Row: "name", Family: "a", Qualifier: strings.Repeat("q", 1023)},
		hbasetest.Cell{Row: strings.Repeat("\xff", 4097), Family: "a"})
	named := []string{`attribute "a:q" of row "large": too large: the value is 1048577 bytes`, "name is 1025 bytes", "key is 4097 bytes"}
	c.Run("import", "limits", from).Want(2, append(named, "--skip-oversized")...)
	c.holds("limits", nil)
	c.Run("import", "limits", from, "--skip-oversized").Want(0, append(named, "skipped 3 cells")...)
	c.holds("limits", want)
}

func TestImportSaysWhereToStartAgain(t *testing.T) {
	for key, want := range map[string]string{
		"row7":     "--start-key row7",
		"$x":       "--start-key '$x'",
		"\x00\xff": `--quoted --start-key '"\x00\xff"'`,
	} {
		if got := startFlags(key); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
