package main

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/txclient"
)

// directoryMiB returns the size of the files in a directory that is in use.
func directoryMiB(t *testing.T, dir string) int {
	entries, err := os.ReadDir(dir)
	mustSucceed(t, err)
	size := 0
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			size += int(info.Size())
		}
	}
	return size >> 20
}

func TestPebbleSpaceFollowsLiveData(t *testing.T) {
	t.Parallel()
	const rowsPerMiB, valueSize = 16, 64 << 10
	written, sites := 24, []string{"a"}
	if os.Getenv("PAXOSCP_LONG") != "" {
		written, sites = 286, []string{"a", "b", "c"}
	}
	c := clitest.New(t, clitest.Options{Sites: sites, Timeout: 5 * time.Second})
	c.ServeAll()
	client := c.Client("a")
	eachRow := func(change func(tx *txclient.Tx, key string) error) {
		for mib := range written {
			mustSucceed(t, client.Update(t.Context(), "g", func(tx *txclient.Tx) error {
				for row := range rowsPerMiB {
					if err := change(tx, fmt.Sprint(mib, "-", row)); err != nil {
						return err
					}
				}
				return nil
			}))
		}
	}
	eachRow(func(tx *txclient.Tx, key string) error { return tx.Put(key, "a", make([]byte, valueSize)) })
	c.Run("put", "g", "stays", "a=1").Want(0)
	eachRow((*txclient.Tx).DeleteRow)
	full := directoryMiB(t, c.DataDir("a"))
	if full < written {
		t.Fatalf("%d MiB of rows take %d MiB", written, full)
	}

	c.Run("gc", "--keep", "0").Want(0)
	start := time.Now()
	for _, site := range sites {
		clitest.Eventually(t, "the space of site "+site, func() bool { return directoryMiB(t, c.DataDir(site)) <= written/8 })
	}
	t.Logf("%d MiB of rows took %d MiB, and %d MiB %v after gc", written, full, directoryMiB(t, c.DataDir("a")), time.Since(start).Round(time.Second))
	c.Run("scan", "g").Want(0, "stays")
}
