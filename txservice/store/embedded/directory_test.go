package embedded

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

func checkRefused(t *testing.T, dir, want string) {
	t.Helper()
	s, err := Open(dir, quiet())
	if err == nil {
		must(t, s.Close())
	}
	if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("Open(%q) = %v, want one line with %q", dir, err, want)
	}
}

func TestOpenLeavesOtherDirectoriesAlone(t *testing.T) {
	for _, c := range []struct{ file, text, want string }{
		{"notes.txt", "", `holds "notes.txt" and is not a paxoscp store`},
		{"MANIFEST-000001", "", "not a paxoscp store"},
		{layoutFile, "two columns\n", "not that of a paxoscp store"},
		{layoutFile, "paxoscp embedded store, layout 2\n", "layout 2 and this paxoscp reads layout 1; upgrade"},
	} {
		dir := t.TempDir()
		file := filepath.Join(dir, c.file)
		must(t, os.WriteFile(file, []byte(c.text), 0o600))
		checkRefused(t, dir, c.want)
		checkRefused(t, file, "it is a file")
		if names, err := os.ReadDir(dir); err != nil || len(names) != 1 {
			t.Fatalf("Open left %v, %v", names, err)
		}
	}
	checkRefused(t, "", "no directory")
}

func TestOpenAcceptsLeftovers(t *testing.T) {
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "lost+found"), 0o700))
	must(t, os.WriteFile(filepath.Join(dir, layoutDraft), []byte("pax"), 0o600))
	openOn(t, vfs.Default, dir)
	if text, err := os.ReadFile(filepath.Join(dir, layoutFile)); string(text) != "paxoscp embedded store, layout 1\n" {
		t.Fatalf("%s holds %q, %v", layoutFile, text, err)
	}
}

func TestLock(t *testing.T) {
	const dirVariable = "EMBEDDED_TEST_LOCKED_DIR"
	if dir := os.Getenv(dirVariable); dir != "" {
		checkRefused(t, dir, "locked by another service")
		return
	}
	dir := filepath.Join(t.TempDir(), "data", "a")
	s := openOn(t, vfs.Default, dir)
	swap(t, s, "r", 0)
	checkRefused(t, dir, "locked by another service")
	other := exec.Command(os.Args[0], "-test.run=^TestLock$")
	other.Env = append(os.Environ(), dirVariable+"="+dir)
	if out, err := other.CombinedOutput(); err != nil {
		t.Fatalf("in another process: %v\n%s", err, out)
	}
	must(t, s.Close())
	if got := revision(t, openOn(t, vfs.Default, dir), "r"); got != 1 {
		t.Fatalf("revision %d after reopening", got)
	}
}

// These bytes are on users' disks. If they must change, so must layoutVersion.
func TestLayout(t *testing.T) {
	s := openOn(t, vfs.NewMem(), "db")
	_, err := s.Collect(t.Context(), "g", store.Window{At: 1}, "", 1)
	must(t, err)
	must(t, s.Write(t.Context(), "g", []store.Version{
		put(2, "k\x00", "\x01", "v"),
		{Kind: store.DeleteAttr, Position: 3, Key: "k\x00", Attr: "\x01"},
		{Kind: store.DeleteRow, Position: 4, Key: "k\x00"},
	}))
	must(t, s.Write(t.Context(), store.Group("g").Ledger(), []store.Version{put(2, "1", "0", "v")}))
	must(t, s.Append(t.Context(), "g", 5, [][]byte{[]byte("e")}))
	swap(t, s, "r", 0)

	iter, err := s.db.NewIter(nil)
	must(t, err)
	var got bytes.Buffer
	for ok := iter.First(); ok; ok = iter.Next() {
		fmt.Fprintf(&got, "\n%x=%x", iter.Key(), iter.Value())
	}
	must(t, iter.Close())
	const want = `
646701036b01010000fffffffffffffffb=
646701036b01010001010200fffffffffffffffc=00
646701036b01010001010200fffffffffffffffd=0176
646701053100013000fffffffffffffffd=0176
66670103=0000000000000001
6c6701030000000000000005=65
727200=000000000000000131
72720000=31`
	if got.String() != want {
		t.Fatalf("the store holds%s\nwant%s", &got, want)
	}
}
