package javatest

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/txclient"
)

var faultsFlag = flag.Duration("faults", 10*time.Second, "how long to inject faults, at least")

var sites = []string{"a", "b", "c"}

func TestMain(m *testing.M) { clitest.Main(m) }

func TestJavaBankOutlivesEachSite(t *testing.T) {
	classPath := classPath(t)
	// The delays keep commits under way for long enough that a fault cuts some off.
	c := clitest.New(t, clitest.Options{Sites: sites, Regions: "OOC"})
	var endpoints []string
	for _, site := range sites {
		endpoint := apiAddress(t)
		endpoints = append(endpoints, endpoint)
		c.Serve(site, "--api", endpoint)
	}
	c.AwaitVoting(sites...)
	token := c.Run("user", "add", "teller", "--read", "", "--write", "").Want(0).Stdout
	bank := startTellers(t, classPath, strings.TrimSpace(token), endpoints)
	bank.awaitCommits("at first")

	start, kills := time.Now(), 0
	frozen := sites[0] // It made the tables, and so began as their leader.
	strike(c, bank, frozen+" is frozen", func() { c.Pause(frozen) }, func() { c.Resume(frozen) })
	for ; kills < len(sites) || time.Since(start) < *faultsFlag; kills++ {
		// Never the last fault's site, whose tellers may not be back yet.
		site := sites[(kills+1)%len(sites)]
		strike(c, bank, site+" is dead", func() { c.Kill(site) }, func() { c.Restart(site) })
	}
	attempts := bank.stop()
	t.Logf("1 freeze and %d kills in %v", kills, time.Since(start).Round(time.Second))

	attempts.checkCoverage(t)
	last, count := lastAudit(t, c.Client(sites[0]), attempts.end())
	attempts = append(attempts, last)
	attempts.checkHistory(t)
	attempts.checkMoney(t)
	attempts.checkCounter(t, count)
	c.Verify().Want(0)
}

// strike keeps up a fault until every teller has committed, and returns once all sites vote again.
func strike(c *clitest.Cluster, bank *tellers, fault string, begin, end func()) {
	start := time.Now()
	begin()
	bank.awaitCommits("while " + fault)
	c.T.Logf("%s for %v", fault, time.Since(start).Round(time.Millisecond))
	end()
	c.AwaitVoting(sites...)
	bank.awaitCommits("with all sites up")
}

// apiAddress returns a TCP address that stays free while its service is down. It lies below
// clitest's ports and those that the system hands out, and other runs see its UDP port taken.
func apiAddress(t *testing.T) string {
	for range 100 {
		address := fmt.Sprintf("127.0.0.1:%d", 10000+rand.N(2000))
		claim, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { claim.Close() })
		if probe, err := net.Listen("tcp", address); err == nil {
			probe.Close()
			return address
		}
	}
	t.Fatal("found no free port for the API")
	return ""
}

// lastAudit reads the accounts and the counter with the Go client, which owes nothing to the Java one.
func lastAudit(t *testing.T, client *txclient.Client, at time.Duration) (last attempt, count int64) {
	last = attempt{Teller: "Go", Job: audit, Call: at, Return: at, Outcome: committed}
	for _, table := range tables {
		var steps []step
		err := client.View(t.Context(), table, func(tx *txclient.Tx) error {
			steps = nil
			for row, err := range tx.Scan("", "", 0) {
				if err != nil {
					return err
				}
				s := step{get, table, row.Key, string(row.Attrs[attr])}
				if row.Key == counterKey {
					count = int64(binary.BigEndian.Uint64(row.Attrs[attr]))
					s = step{sum, table, row.Key, strconv.FormatInt(count, 10)}
				}
				steps = append(steps, s)
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
		last.Steps = append(last.Steps, steps...)
	}
	return last, count
}
