package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

// rewriteNewest changes the last of a site's files that match a pattern, and
// returns its name.
func rewriteNewest(c *clitest.Cluster, site, pattern string, change func([]byte) []byte) (string, error) {
	paths, err := filepath.Glob(filepath.Join(c.DataDir(site), pattern))
	if err != nil {
		return "", err
	}
	path := slices.Max(paths)
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	return filepath.Base(path), os.WriteFile(path, change(data), 0o600)
}

func TestSiteWithADamagedPebbleStoreStepsAside(t *testing.T) {
	t.Parallel()
	flip := func(data []byte) []byte {
		data[len(data)-20] ^= 1
		return data
	}
	halve := func(data []byte) []byte { return data[:len(data)/2] }
	for _, damage := range []struct {
		name, pattern string
		change        func([]byte) []byte
		released      bool
	}{
		{"flipped manifest", "MANIFEST-*", flip, false},
		{"halved manifest without a witness", "MANIFEST-*", halve, true},
		{"halved log", "*.log", halve, false},
	} {
		t.Run(damage.name, func(t *testing.T) {
			t.Parallel()
			c := clitest.Start(t, "a", "b", "c")
			var rows strings.Builder
			for i := range 1000 {
				fmt.Fprintf(&rows, `{"key":"row%d","attrs":{"n":"100"}}`+"\n", i)
			}
			c.Pipe(rows.String(), "import", "g", "-").Want(0)
			c.Verify().Want(0, "identical at a, b, c")
			c.Restart("a") // moves the rows to tables
			c.Run("put", "g", "last", "n=100").Want(0)
			c.Verify().Want(0, "identical at a, b, c")
			c.Service("a").Stop().Want(0)

			file, err := rewriteNewest(c, "a", damage.pattern, damage.change)
			mustSucceed(t, err)
			if damage.released {
				mustSucceed(t, os.Remove(filepath.Join(c.DataDir("a"), "WITNESS")))
			}
			for range 2 {
				c.Run("serve", "--site", "a").Want(1, "the store is damaged", file, "paxoscp site rebuild a")
			}
			wantRows := func() {
				t.Helper()
				if got := strings.Count(c.Run("scan", "g", "--site", "a", "--json").Want(0).Stdout, `"n":"100"`); got != 1001 {
					t.Fatalf("a client at a gets %d rows of 1001", got)
				}
			}
			wantRows()

			c.Wipe("a")
			c.Serve("a")
			c.Run("site", "rebuild", "a").Want(0)
			c.AwaitVoting("a")
			c.Verify().Want(0, "identical at a, b, c")
			c.Kill("b") // so that a's vote is needed
			c.Run("put", "g", "after", "n=1").Want(0)
			wantRows()
		})
	}
}

func TestServiceStopsWhenItsPebbleFilesVanish(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a", "b", "c")
	c.Run("put", "g", "k", "n=100").Want(0)
	service := c.Restart("a")
	tables, err := filepath.Glob(filepath.Join(c.DataDir("a"), "*.sst"))
	mustSucceed(t, err)
	mustSucceed(t, os.Remove(tables[0]))
	service.AwaitLog("the store is damaged")
	// An idle service stops at its next use of the store.
	c.Run("put", "g", "other", "n=1", "--site", "b").Want(0)
	service.Wait().Want(1, filepath.Base(tables[0]), "paxoscp site rebuild a")
	c.Run("serve", "--site", "a").Want(1, filepath.Base(tables[0]), "paxoscp site rebuild a")
	c.Run("get", "g", "k", "--site", "a").Want(0, "n=100")
}
