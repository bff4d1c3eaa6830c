package main

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

func TestDemoStaysUpForOtherCommandsAndLeavesNothing(t *testing.T) {
	t.Parallel()
	sh := clitest.NewShell(t)
	sh.Env = []string{"TMPDIR=" + sh.Dir}
	demo := sh.Spawn("demo", "--keep", "--transactions", "6")
	var out string
	for !strings.Contains(out, "Ctrl-C") {
		out += demo.Ask("") + "\n"
	}
	found := regexp.MustCompile(`(?s)paxos +paxos-cp +leader.*oregon stopped.*Verified: 3 replicas.*(http://\S+).*PAXOSCP_CONFIG=(\S+)`).FindStringSubmatch(out)
	if found == nil {
		t.Fatal(out)
	}
	sh.Run("put", "--config", found[2], "bank", "alice", "balance=100").Want(0)
	sh.Run("get", "--config", found[2], "--site", "oregon", "bank", "alice").Want(0, "100")
	page, err := http.Get(found[1])
	if err != nil {
		t.Fatal(err)
	}
	defer page.Body.Close()
	if body, _ := io.ReadAll(page.Body); page.StatusCode != http.StatusOK {
		t.Errorf("the status page says %s: %s", page.Status, body)
	}
	demo.Stop().Want(0)
	if left, _ := os.ReadDir(sh.Dir); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestDemoOnARunningHBase(t *testing.T) {
	t.Parallel()
	clitest.NewShell(t).Run("demo", "--transactions", "6", "--store", hbasetest.Shared(t)).Want(0, "on HBase", "Verified: 3 replicas")
}

func TestDemoAndPaperRefuseBadInput(t *testing.T) {
	t.Parallel()
	sh := clitest.NewShell(t)
	for line, want := range map[string]string{
		"demo --store mysql":                        "use embedded, hbase",
		"demo --store hbase":                        "inside a clone",
		"demo --store hbase://localhost":            "hbase://ZK/NAMESPACE",
		"paper":                                     "--out is missing",
		"paper --out r --figure 3":                  "use 4, 5, 6, 7 or 8",
		"paper --out r --profile 2013":              "use 2012 or today",
		"paper --out /dev/null/r":                   "a folder that you can write",
		"paper --out r --figure 7 --from a.json":    "only Figure 8",
		"paper --out r --figure 8 --from gone.json": "gone.json",
	} {
		sh.Run(strings.Fields(line)...).Want(2, want)
	}
}
