package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestGroupsAreListedAndDropped(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a")
	expectList := func(want string, flags ...string) {
		t.Helper()
		if got := c.Run(append([]string{"groups"}, flags...)...).Want(0).Stdout; got != want {
			t.Errorf("the list is %q, want %q", got, want)
		}
	}
	c.Run("get", "mistyped", "k").Want(5)
	c.Run("scan", "mistyped", "--protocol", "paxos").Want(0)
	c.Run("backup", "none.backup", "--group", "mistyped").Want(5, "no such group")
	c.Run("drop", "mistyped").Want(5, "no group")
	expectList("")

	c.Run("put", "bank", "k", "a=1").Want(0)
	c.Run("put", "\x1b[2J", "k", "a=1").Want(0)
	expectList("\"\\x1b[2J\"\nbank\n")
	c.Run("drop", "--quoted", `"\x1b[2J"`).Want(0, `dropped group "\x1b[2J"`)
	expectList(`{"group":"bank"}`+"\n", "--json")
	c.Run("drop", "bank", "--yes", "--json").Want(0, `{"group":"bank","dropped":true}`)
	c.Run("get", "bank", "k").Want(5)
	c.Run("backup", "none.backup", "--group", "bank").Want(5, "no such group")
	if status := c.Run("status").Want(0); strings.Contains(status.Stdout, "bank") {
		t.Errorf("the status shows a dropped group:\n%s", status.Stdout)
	}
	c.Run("drop").Want(2)
	c.Run("drop", "").Want(2, "empty")
	c.Run("groups", "bank").Want(2)

	c.Run("put", "bank", "other", "a=2").Want(0)
	if rows := c.Run("scan", "bank").Want(0).Stdout; rows != "other a=2\n" {
		t.Errorf("the new group has %q", rows)
	}
	c.Verify().Want(0)
}

func TestOnlyAYesConfirmsADrop(t *testing.T) {
	for answer, confirmed := range map[string]bool{"y\n": true, " YES \n": true, "\n": false, "": false, "yy\n": false, "no\n": false} {
		if err := askToDrop(t.Context(), strings.NewReader(answer), io.Discard, "bank"); (err == nil) != confirmed {
			t.Errorf("%q gave %v", answer, err)
		}
	}
	silent, typist := io.Pipe()
	defer typist.Close()
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	if askToDrop(interrupted, silent, io.Discard, "bank") == nil {
		t.Error("an interruption has confirmed the drop")
	}
}

// fillGroup writes so many rows of a size, 16 to a commit.
func fillGroup(t *testing.T, client *txclient.Client, group string, rows, size int) {
	for first := 0; first < rows; first += 16 {
		mustSucceed(t, client.Update(t.Context(), group, func(tx *txclient.Tx) (err error) {
			for row := first; row < first+16 && err == nil; row++ {
				err = tx.Put(fmt.Sprint(row), "a", make([]byte, size))
			}
			return err
		}))
	}
}

func TestDropFreesPebblesSpace(t *testing.T) {
	t.Parallel()
	// The store may keep 4 MiB of garbage each among its rows, log and records, and an eighth
	// of this allows for that.
	const written = 128
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}, Timeout: 2 * time.Second})
	c.ServeAll()
	fillGroup(t, c.Client("a"), "g", written*16, 64<<10)
	if full := directoryMiB(t, c.DataDir("a")); full < written {
		t.Fatalf("%d MiB of rows take %d MiB", written, full)
	}
	c.Run("drop", "g").Want(0)
	clitest.Eventually(t, "the space", func() bool { return directoryMiB(t, c.DataDir("a")) <= written/8 })
}

func TestDropFreesHBasesRowsAtASiteThatWasDownToo(t *testing.T) {
	urls := map[string]string{"a": hbasetest.Shared(t), "c": hbasetest.Shared(t)}
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b", "c"}, Timeout: 2 * time.Second})
	for site, url := range urls {
		c.Serve(site, "--store", url)
	}
	c.ServeAll()
	// held counts a group's cells and its first entry, whatever the site's bounds say.
	held := func(site string, group store.Group) func() int {
		behind, err := openStore(t.Context(), urls[site], nil)
		mustSucceed(t, err)
		t.Cleanup(func() { mustSucceed(t, behind.Close()) })
		return func() int {
			page, err := behind.Scan(t.Context(), group, store.Window{At: 1 << 20}, store.Span{}, store.Limit{Rows: 1 << 20, Bytes: 1 << 30})
			mustSucceed(t, err)
			entries, err := behind.Entries(t.Context(), group, 1, 1, 1)
			mustSucceed(t, err)
			return len(page.Cells) + len(entries)
		}
	}
	const rows = 160
	atA, atC, neighbour := held("a", "g"), held("c", "g"), held("a", "g2")
	fillGroup(t, c.Client("a"), "g", rows, 100)
	fillGroup(t, c.Client("a"), "g2", 16, 100)
	clitest.Eventually(t, "the rows", func() bool { return atA() == rows+1 && atC() == rows+1 })

	c.Kill("c")
	c.Run("drop", "g").Want(0)
	c.Run("put", "g", "new", "a=1").Want(0)
	clitest.Eventually(t, "site a to free the old rows", func() bool { return atA() == 1 })
	c.Restart("c")
	clitest.Eventually(t, "site c to free the old rows", func() bool { return atC() == 1 })
	if got := c.Run("scan", "g", "--site", "c").Want(0).Stdout; got != "new a=1\n" || neighbour() != 16+1 {
		t.Errorf("the new group has %q, and its neighbour %d cells and entries", got, neighbour())
	}
	c.Verify().Want(0)
}
