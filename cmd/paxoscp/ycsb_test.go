package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/ycsb"
)

func TestYCSBCommands(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a")
	save := func(name, content string) {
		if err := os.WriteFile(filepath.Join(c.Dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save("w", "recordcount=5\r\noperationcount=20\r\nreadproportoin=1\r\n")
	c.Run("ycsb", "load", "-P", "w", "--threads", "8").Want(0, "INSERT - Takes(s): ", "Count: 5,", "w:3: unknown property readproportoin")

	// Standard output must hold the document and nothing that go-ycsb prints.
	var got ycsb.Result
	if err := json.Unmarshal([]byte(c.Run("ycsb", "run", "-P", "w", "--json").Want(0).Stdout), &got); err != nil || got.Commits != 20 {
		t.Errorf("got %+v, %v", got.Counts, err)
	}

	save("bad", "\nrecordcount=many\n")
	c.Run("ycsb", "run", "-P", "bad").Want(2, "bad:2: recordcount must be")
	c.Run("ycsb", "run", "-P", "w", "--target", "fast").Want(2, "target must be")
	c.Run("ycsb", "run", "-P", "w", "-p", "workload=closedeconomy").Want(1, "load it first")

	save("run.json", c.Run("ycsb", "run", "-p", "workload=paper", "-p", "operationcount=5", "--protocol", "paxos-cp", "--json").Want(0).Stdout)
	c.Run("paper", "--figure", "8", "--from", "run.json", "run.json", "--out", "report").Want(0, "Not comparable", "report/report.html")

	long := c.Spawn("ycsb", "run", "-p", "workload=paper", "-p", "measurement.interval=1", "--target", "2")
	long.AwaitLog(" of 500")
	long.Stop().Want(1, "Run interrupted", "Outcomes: ", "results are partial")
}
