package main

import (
	"fmt"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"unicode"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestWatchCommand(t *testing.T) {
	t.Parallel()
	shared := clitest.Start(t, "a")
	for name, test := range map[string]func(*testing.T, *clitest.Shell){
		"resume": testWatchResumes, "bytes": testWatchShowsBytesAsText, "pipe": testWatchEndsWithItsReader, "refusals": testWatchRefuses,
	} {
		t.Run(name, func(t *testing.T) { test(t, &clitest.Shell{T: t, Dir: shared.Dir}) })
	}
}

var cursorText = regexp.MustCompile(`\d+\.\d+-[0-9a-f]{72}`)

// cursorNow starts a watch, and returns the cursor that it gives when it is stopped.
func cursorNow(sh *clitest.Shell, group string) string {
	p := sh.Spawn("watch", group)
	p.AwaitLog("watching after position")
	return cursorText.FindString(p.Stop().Want(0, "--after").Stderr)
}

func testWatchResumes(t *testing.T, sh *clitest.Shell) {
	start := cursorNow(sh, "feed")
	live := sh.Spawn("watch", "feed", "k", "l", "--json", "--limit", "2")
	live.AwaitLog("watching after position 0")
	var first, second commitLine
	sh.Pipe("put k a=1\nput z a=outside\ncommit\n", "txn", "feed", "--json").Want(0).Decode(&first)
	sh.Run("put", "feed", "z", "a=2").Want(0)
	sh.Run("delete", "feed", "k", "a", "--json").Want(0).Decode(&second)
	printed := live.Wait()
	cursors := cursorText.FindAllString(printed.Stdout, -1)
	if len(cursors) != 2 {
		t.Fatal(printed)
	}
	const line = `{"position":%d,"id":"%s","cursor":"%s","writes":[%s]}`
	wantStdout(t, printed, 0,
		fmt.Sprintf(line, *first.Position, first.ID, cursors[0], `{"key":"k","attr":"a","value":"1"}`),
		fmt.Sprintf(line, *second.Position, second.ID, cursors[1], `{"key":"k","attr":"a","deleted":true}`))

	wantStdout(t, sh.Run("watch", "feed", "k", "l", "--after", cursors[0], "--limit", "1"), 0,
		fmt.Sprintf("%d  transaction %s  cursor %s", *second.Position, second.ID, cursors[1]), "  delete k a")

	sh.Run("gc", "feed", "--keep", "0s").Want(0)
	clitest.Eventually(t, "the entries to leave memory", func() bool {
		return sh.Run("watch", "feed", "--after", start, "--limit", "1").Status != 0
	})
	sh.Run("watch", "feed", "--after", start).Want(1, "too old", "start over with --scan")
	again := sh.Spawn("watch", "feed", "--scan", "--limit", "1")
	again.AwaitLog("watching after position")
	sh.Run("delete", "feed", "z").Want(0)
	again.Wait().Want(0, "  scan\n  put z a=2\n", "  progress  cursor ", "\n  delete z\n")
}

func testWatchShowsBytesAsText(t *testing.T, sh *clitest.Shell) {
	const raw = "\x1b[2J\xff\n\u202e"
	start := cursorNow(sh, raw)
	sh.Run("put", raw, raw, raw+"="+raw).Want(0)
	for _, r := range []clitest.Result{
		sh.Run("watch", raw, "--after", start, "--limit", "1").Want(0, "put "+printable.Word(raw)),
		sh.Run("watch", raw, "--after", start, "--limit", "1", "--json").Want(0, `"value":{"base64":`),
		sh.Run("watch", raw, "--after", raw).Want(2, "is not a cursor"),
	} {
		if shown := r.Stdout + r.Stderr; strings.ContainsFunc(shown, func(r rune) bool { return r != '\n' && (!unicode.IsPrint(r) || r == unicode.ReplacementChar) }) {
			t.Errorf("%q printed raw bytes: %q", r.Args, shown)
		}
	}
}

func testWatchEndsWithItsReader(t *testing.T, sh *clitest.Shell) {
	p := sh.With(`{ "$@"; echo "status $?" >&2; } | head -n 1`).Spawn("watch", "piped", "--json")
	p.AwaitLog("watching after position")
	sh.Run("put", "piped", "k", "a=1").Want(0)
	// Elsewhere it takes a write to find out.
	for runtime.GOOS != "linux" && !p.Exited() {
		sh.Run("put", "piped", "k", "a=2").Want(0)
	}
	if r := p.Wait().Want(0, `"value":"1"`, "status 0"); strings.Count(r.Stderr, "\n") != 2 {
		t.Errorf("it did not end quietly: %v", r)
	}
}

func testWatchRefuses(_ *testing.T, sh *clitest.Shell) {
	cursor := cursorNow(sh, "one")
	sh.Run("watch").Want(2, "too few words")
	sh.Run("watch", "one", "b", "a").Want(2, "holds no key")
	sh.Run("watch", "two", "--after", cursor).Want(2, `not from group "two"`)
	sh.Run("watch", "one", "--after", "").Want(2, "is not a cursor")
	sh.Run("watch", "one", "--after", cursor, "--scan").Want(2, "either after a cursor or from a scan")
}

func TestWatchLines(t *testing.T) {
	across := txclient.Event{Position: 7, ID: "ID", Cursor: "C", Nonce: "ab", Groups: []string{"eu", "u s"}, Writes: []txclient.Write{
		{Kind: txclient.WriteAdd, Key: "k", Attr: "n", Value: txlog.Integer(-1), Delta: -3, Sum: -1},
		{Kind: txclient.WriteDeleteRow, Key: "r"},
		{Key: "r", Value: []byte{}},
	}}
	for _, c := range []struct {
		event        txclient.Event
		text, asJSON string
	}{{
		across, "7  transaction ID  cursor C\n  across eu \"u s\"\n  add k n -3, sum -1\n  delete r\n  put r \"\"=\"\"",
		`{"position":7,"id":"ID","cursor":"C","writes":[{"key":"k","attr":"n","value":{"base64":"//////////8="},"delta":-3,"sum":-1},` +
			`{"key":"r","deleted":true},{"key":"r","attr":"","value":""}],"nonce":"ab","groups":["eu","u s"]}`,
	}, {
		txclient.Event{Kind: txclient.EventProgress, Position: 8, Cursor: "C", Locked: true},
		"8  locked  cursor C", `{"position":8,"cursor":"C","writes":[],"locked":true}`,
	}, {
		txclient.Event{Kind: txclient.EventScan, Position: 9, Writes: []txclient.Write{{Key: "k", Attr: "a", Value: []byte("1")}}},
		"9  scan\n  put k a=1", `{"position":9,"writes":[{"key":"k","attr":"a","value":"1"}],"scan":true}`,
	}} {
		var got strings.Builder
		mustSucceed(t, printResult(&got, false, newWatchLine(c.event)))
		mustSucceed(t, printResult(&got, true, newWatchLine(c.event)))
		if want := c.text + "\n" + c.asJSON + "\n"; got.String() != want {
			t.Errorf("got\n%swant\n%s", &got, want)
		}
	}
}
