package main

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

func TestASiteWithATruncatedTableStepsAsideAndIsRebuilt(t *testing.T) {
	java, namespace := hbasetest.Connect(t, hbasetest.ZooKeeper(t, 2)), hbasetest.Namespace()
	t.Parallel()
	records, log, data := namespace+":records", namespace+":log", namespace+":data"
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b", "c"}, Timeout: 2 * time.Second})
	c.Serve("a", "--store", java.URL(namespace))
	c.ServeAll()
	load := startCounterLoad(t, c.Client("a"))
	load.awaitCommits(t, 20)

	mend := func() {
		t.Helper()
		c.Spawn("serve", "--site", "a", "--store", java.URL(namespace)).Wait().
			Want(1, data, "truncated", "drop "+records+", "+log+" and "+data, `"paxoscp site rebuild a"`)
		load.awaitCommits(t, 10)
		java.Change(hbasetest.Drop, records, log, data)
		c.Restart("a")
		c.Run("site", "rebuild", "a").Want(0)
		c.AwaitVoting("a")
	}
	c.Service("a").Stop().Want(0)
	java.Change(hbasetest.Truncate, data)
	mend()

	// The same under a running service.
	load.awaitCommits(t, 10)
	java.Change(hbasetest.Truncate, data)
	c.Service("a").Wait().Want(1, data, `"paxoscp site rebuild a"`)
	mend()

	// Nothing commits now without a's vote.
	c.Kill("b")
	load.awaitCommits(t, 10)
	c.Restart("b")
	load.check(t, c)
}
