// Package hbasetest gives tests real HBase: a fresh namespace on an instance that
// the whole test run shares, or a private instance to kill, freeze and rearrange.
//
// Tests that use it are skipped unless PAXOSCP_TEST_HBASE holds the ZooKeeper
// addresses of the shared instances, separated by commas. With CI=true they fail.
package hbasetest

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const addressesVariable = "PAXOSCP_TEST_HBASE"

// ZooKeeper returns the address of shared instance i, counted from 0. If there
// are fewer instances, it wraps around.
func ZooKeeper(t testing.TB, i int) string {
	t.Helper()
	list := os.Getenv(addressesVariable)
	if list == "" {
		const advice = "this test needs HBase: scripts/hbase start && export " + addressesVariable + "=$(scripts/hbase zookeepers)"
		if os.Getenv("CI") == "true" {
			t.Fatal(advice)
		}
		t.Skip(advice)
	}
	addresses := strings.Split(list, ",")
	return strings.TrimSpace(addresses[i%len(addresses)])
}

// Namespace returns a name that no other test has.
func Namespace() string { return "test_" + strings.ToLower(rand.Text()[:12]) }

// Shared returns the URL of a new, empty store on the first shared instance.
func Shared(t testing.TB) string {
	t.Helper()
	return SharedAt(t, 0)
}

// SharedAt is like [Shared], on the instance that [ZooKeeper] picks for i.
func SharedAt(t testing.TB, i int) string {
	t.Helper()
	return "hbase://" + ZooKeeper(t, i) + "/" + Namespace()
}

// packageDir is read before any test can change the working directory.
var packageDir, _ = os.Getwd()

// inRepository returns the absolute path of one of the repository's files.
func inRepository(t testing.TB, name string) string {
	t.Helper()
	for dir := packageDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return filepath.Join(dir, name)
		}
	}
	t.Fatalf("no go.mod in or above %s", packageDir)
	return ""
}

// shortRun trades peak speed for a quicker start of the JVM.
const shortRun = "PAXOSCP_HBASE_JAVA_OPTS=-XX:TieredStopAtLevel=1"
