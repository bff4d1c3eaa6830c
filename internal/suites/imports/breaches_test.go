package imports

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

// These tests give the checks small modules that break the rules, to show that they can fail.

// moduleOf parses files, given as names and texts in turn. In a text, @ is the module's path.
func moduleOf(t *testing.T, files ...string) *source {
	root := fstest.MapFS{}
	for file := range slices.Chunk(files, 2) {
		root[file[0]] = &fstest.MapFile{Data: []byte("package p\n" + strings.ReplaceAll(file[1], "@", module+"/"))}
	}
	return read(t, root)
}

func expectProblem(t *testing.T, problems []string, want string) {
	t.Helper()
	if want == "" && len(problems) > 0 || !strings.Contains(strings.Join(problems, "\n"), want) {
		t.Errorf("got %q, want %q", problems, want)
	}
}

func TestForbiddenImportsAreFound(t *testing.T) {
	for _, c := range []struct{ file, imports, want string }{
		{"internal/peers/a.go", "@txclient", "the shared core"},
		{"internal/wire/a_darwin.go", "@internal/ops/admin", "the shared core"},
		{"internal/peers/a_test.go", "@internal/testkit/simnet", ""},
		{"hbase/internal/rpc/a.go", "@internal/lab/hbaselocal", "embeds the product"},
		{"txservice/a.go", "@internal/ops/daemon", "embeds the product"},
		{"internal/ops/admin/a.go", "@internal/lab/localcluster", "the operator's tools"},
		{"internal/lab/demo/a.go", "@internal/testkit/memstore", "only tests"},
		{"internal/testkit/virtual/a.go", "@internal/testkit/memstore", ""},
		{"txclient/a_test.go", "@internal/suites/scenario", "a suite holds"},
		{"internal/suites/sim/a_test.go", "@internal/suites/scenario", "a suite holds"},
		{"internal/paxos/a.go", "math/rand/v2", "their arguments alone"},
		{"internal/txlog/a.go", "time", "nothing of time"},
		{"internal/txlog/a.go", "@internal/mark", "hide an effect"},
		{"txservice/internal/replica/a.go", "sync/atomic", "their arguments alone"},
		{"txservice/internal/replica/a.go", "@internal/peers", "hide an effect"},
		{"txservice/internal/replica/a.go", "github.com/sirupsen/logrus", "hide an effect"},
		{"txservice/internal/replica/a.go", "time", ""},
		{"txservice/internal/health/a.go", "@txservice", "the whole service"},
		{"txservice/internal/health/a_test.go", "@txservice", ""},
	} {
		t.Run(c.file+" "+c.imports, func(t *testing.T) {
			expectProblem(t, moduleOf(t, c.file, fmt.Sprintf("import %q", c.imports)).broken(rules...), c.want)
		})
	}
}

func TestLinksAreFollowed(t *testing.T) {
	s := moduleOf(t,
		"txclient/a.go", `import "@internal/peers"`, "internal/peers/a.go", `import "example.com/cache"`,
		"cmd/paxoscp/a.go", `import "@ycsb"`, "ycsb/a.go", `import "@internal/testkit/simnet"`)
	s.imports["example.com/cache"] = []string{"github.com/cockroachdb/pebble"}
	expectProblem(t, s.broken(rules...), "txclient -> internal/peers -> example.com/cache -> github.com/cockroachdb/pebble")
	expectProblem(t, s.broken(rules...), "cmd/paxoscp -> ycsb -> internal/testkit/simnet")
}

func TestALayerImportsOnlyDownwards(t *testing.T) {
	rules := layers("p", "layers", []string{"low"}, []string{"left", "right"}, []string{"top"})
	for imports, want := range map[string]string{"low": "", "left/inner": "", "right": "layers", "top": "layers", "unlisted": "layers"} {
		expectProblem(t, moduleOf(t, "p/left/a.go", `import "@p/`+imports+`"`).broken(rules...), want)
	}
	expectProblem(t, moduleOf(t, "p/unlisted/a.go", `import "@p/top"`).broken(rules...), "layers")
}

func TestMisplacedFilesAreFound(t *testing.T) {
	for file, want := range map[string]string{
		"tools/notes.txt":               "new top-level folder",
		".github/notes.txt":             "",
		"internal/util/a.go":            "in no group",
		"internal/ops/util/a.go":        "",
		"internal/suites/sim/a.go":      "code in a suite",
		"internal/suites/sim/a_test.go": "",
	} {
		expectProblem(t, moduleOf(t, file, "var a int").misplaced(), want)
	}
}

func TestImpuritiesAreFound(t *testing.T) {
	for text, want := range map[string]string{
		"func f() { go f() }":   "a goroutine",
		"var c chan int":        "a channel",
		"func f() { c <- 1 }":   "a channel",
		"func f() { _ = <-c }":  "a channel",
		"func f() { select{} }": "a channel",
		"var now = time.Now":    "time.Now",
		"var t *time.Timer":     "time.Timer",
		`import clock "time"`:   "another name",
		"func f(t time.Time) time.Duration { return t.Sub(t) + time.Second }": "",
	} {
		expectProblem(t, moduleOf(t, "txservice/internal/replica/a.go", text).impurities(), want)
	}
}
