package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

func TestMain(m *testing.M) { clitest.Main(m) }

var (
	root, _ = filepath.Abs("../../..")
	// A block is a file after the words "Save ... as `NAME`:", or a transcript.
	block = regexp.MustCompile("(?s)(?:Save [a-z ]+ as `([^`]+)`:\n\n```[a-z]+|```console)\n(.*?)```")
	id    = regexp.MustCompile(`[0-9a-f]{40}`)
)

func need(t *testing.T, variable string) string {
	value := os.Getenv(variable)
	if value == "" && os.Getenv("CI") != "true" {
		t.Skipf("this test needs %s, as scripts/test sets it", variable)
	}
	if value == "" {
		t.Fatalf("%s is not set", variable)
	}
	return value
}

// follow works in a cluster's folder, with the page's addresses replaced by the test's.
func follow(c *clitest.Cluster, page string, actual *strings.Replacer, env []string, wantCommands int) {
	text, err := os.ReadFile(filepath.Join(root, "docs", page))
	if err != nil {
		c.T.Fatal(err)
	}
	commands := 0
	for _, found := range block.FindAllStringSubmatch(actual.Replace(string(text)), -1) {
		if name := found[1]; name != "" {
			if err := os.WriteFile(filepath.Join(c.Dir, name), []byte(found[2]), 0o600); err != nil {
				c.T.Fatal(err)
			}
			continue
		}
		for _, step := range strings.Split("\n"+found[2], "\n$ ")[1:] {
			command, want, _ := strings.Cut(step, "\n")
			cmd := exec.CommandContext(c.T.Context(), "bash", "-c", `paxoscp() { "$0" "$@"; }; `+command, clitest.Binary(c.T))
			var stderr strings.Builder
			cmd.Dir, cmd.Stderr = c.Dir, &stderr
			cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "PAXOSCP=" + root}, env...)
			got, err := cmd.Output()
			if err != nil || strings.TrimSpace(id.ReplaceAllString(string(got), "")) != strings.TrimSpace(id.ReplaceAllString(want, "")) {
				c.T.Fatalf("%s: %v\ngot:\n%swant:\n%s\n%s", command, err, got, want, &stderr)
			}
			commands++
		}
	}
	if commands != wantCommands {
		c.T.Errorf("ran %d commands, want %d", commands, wantCommands)
	}
}

func TestTheAPIFromCurlAndPython(t *testing.T) {
	python := need(t, "PAXOSCP_TEST_PYTHON")
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}})
	address := c.Serve("a", "--api", "0").APIAddress()
	c.ServeAll()
	path := "PATH=" + filepath.Dir(python) + string(os.PathListSeparator) + os.Getenv("PATH")
	follow(c, "api.md", strings.NewReplacer("localhost:7500", address), []string{path}, 4)
}

func TestAdoptingAnHBaseTable(t *testing.T) {
	jar, zooKeeper := need(t, "PAXOSCP_TEST_JAR"), hbasetest.ZooKeeper(t, 0)
	t.Parallel()
	hbase, err := exec.CommandContext(t.Context(), filepath.Join(root, "scripts", "hbase"), "classpath").Output()
	if err != nil {
		t.Fatal(err)
	}
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b", "c"}})
	// The shared HBase may have seen this test before.
	table := hbasetest.Namespace()
	actual := []string{"127.0.0.1:21810", zooKeeper, `"accounts"`, `"` + table + `"`, "/accounts", "/" + table}
	for _, verb := range []string{"import", "imported", "scan"} {
		actual = append(actual, verb+" accounts", verb+" "+table)
	}
	for site, port := range map[string]string{"a": "7501", "b": "7502", "c": "7503"} {
		actual = append(actual, "127.0.0.1:"+port, c.Serve(site, "--api", "0").APIAddress())
	}
	c.ServeAll()
	classPath := strings.Join([]string{c.Dir, jar, strings.TrimSpace(string(hbase))}, string(os.PathListSeparator))
	follow(c, "adopting-hbase.md", strings.NewReplacer(actual...), []string{"CLASSPATH=" + classPath, "JAVA_TOOL_OPTIONS=-XX:TieredStopAtLevel=1"}, 6)
}
