package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func wantStdout(t *testing.T, r clitest.Result, status int, lines ...string) {
	t.Helper()
	if want := strings.Join(append(lines, ""), "\n"); r.Status != status || r.Stdout != want {
		t.Fatalf("want status %d and %q, got %v", status, want, r)
	}
}

func TestTransactionCommands(t *testing.T) {
	t.Parallel()
	shared := clitest.Start(t, "a", "b", "c")
	for name, test := range map[string]func(*testing.T, *clitest.Shell){
		"rows": testRowCommands, "bytes": testAnyBytes, "conflict": testTxnConflict, "rollback": testTxnRollsBack, "log": testLogCommand,
		"add": testAddCommand, "use": testTxnAcrossGroups,
	} {
		t.Run(name, func(t *testing.T) { test(t, &clitest.Shell{T: t, Dir: shared.Dir}) })
	}
	shared.Verify().Want(0, "group rows: ok", "identical at a, b, c")
}

func testRowCommands(t *testing.T, sh *clitest.Shell) {
	var commit commitLine
	sh.Run("put", "rows", "k1", "a=1", "b=x=y z", "c=", "--json").Want(0).Decode(&commit)
	if commit.Outcome != "committed" || commit.Position == nil || commit.ID == "" {
		t.Fatalf("got %+v", commit)
	}
	sh.Run("outcome", "rows", string(commit.ID), "--site", "c").Want(0, fmt.Sprint("committed at position ", *commit.Position))
	sh.Run("outcome", "other", string(commit.ID)).Want(2, "mistyped")
	sh.Run("--protocol", "paxos", "put", "rows", "k2", "a=2", "--site", "b").Want(0, "committed")
	sh.Run("put", "--protocol=paxos-cp", "rows", "--", "--json", "a=3").Want(0, "committed at")

	wantStdout(t, sh.Run("get", "rows", "k1", "--site", "c"), 0, `k1 a=1 b="x=y z" c=""`)
	wantStdout(t, sh.Run("get", "rows", "k1", "a", "none", "--json"), 0, `{"key":"k1","attrs":{"a":"1"}}`)
	wantStdout(t, sh.Run("get", "rows", "none", "--json"), 5, `{"key":"none","attrs":{}}`)
	wantStdout(t, sh.Run("get", "rows", "k1", "none"), 5)
	sh.Run("delete", "rows", "k1", "b", "c").Want(0)
	wantStdout(t, sh.Run("scan", "rows"), 0, "--json a=3", "k1 a=1", "k2 a=2")
	wantStdout(t, sh.Run("scan", "rows", "k1", "k2", "--json"), 0, `{"key":"k1","attrs":{"a":"1"}}`)
	sh.Run("delete", "rows", "k1").Want(0)
	wantStdout(t, sh.Run("scan", "rows", "--limit", "1", "k"), 0, "k2 a=2")

	elsewhere := &clitest.Shell{T: t, Dir: t.TempDir(), Env: []string{"PAXOSCP_CONFIG=" + sh.Dir + "/cluster.yaml", "PAXOSCP_SITE=z"}}
	elsewhere.Run("get", "rows", "k2").Want(2, `no site "z"`)
	elsewhere.Run("get", "rows", "k2", "--site", "b").Want(0, "a=2")
}

func testAnyBytes(t *testing.T, sh *clitest.Shell) {
	var all []byte
	for b := range 256 {
		all = append(all, byte(b))
	}
	const group, text = "bytes\x1b[2J\xff", `é "\x41" <世>`
	key, q := string(all)+"\u202e", strconv.Quote
	sh.Run("put", "--quoted", group, q(key), q(key)+"="+q(key)).Want(0)
	sh.Run("put", group, "raw", "binary="+string(all[1:]), "text="+text).Want(0)

	// What scan prints goes back in through txn.
	plain := sh.Run("scan", group).Want(0)
	script := "put " + strings.ReplaceAll(strings.TrimSuffix(plain.Stdout, "\n"), "\n", "\nput ") + "\ncommit\n"
	sh.Pipe(script, "txn", "copy").Want(0, "committed")
	asJSON := sh.Run("scan", "copy", "--json").Want(0)
	var first, second printable.Row
	lines := json.NewDecoder(strings.NewReader(asJSON.Stdout))
	if lines.Decode(&first) != nil || lines.Decode(&second) != nil || string(first.Key) != key || string(first.All()[key]) != key ||
		string(second.Attrs["binary"]) != string(all[1:]) || !strings.Contains(asJSON.Stdout, `"text":`+q(text)) {
		t.Errorf("got %v", asJSON)
	}
	for _, r := range []clitest.Result{
		plain, asJSON, sh.Run("log", group).Want(0), sh.Run("log", group, "--json").Want(0), sh.Run("status").Want(0),
		sh.Verify(group).Want(0), sh.Run("get", group, group).Want(5), sh.Run("log", group+"2").Want(5),
		sh.Pipe("\x1b[2J\n", "txn", group).Want(2), sh.Run(group).Want(2), sh.Run("get", "--"+group).Want(2),
	} {
		shown := r.Stdout + r.Stderr
		if !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("%q printed raw bytes: %q", r.Args, shown)
		}
	}
}

func testTxnConflict(t *testing.T, sh *clitest.Shell) {
	first, second := sh.Spawn("txn", "bank", "--json"), sh.Spawn("txn", "bank", "--json", "--site", "b")
	for _, p := range []*clitest.Process{first, second} {
		for _, step := range [][2]string{
			{"get k", `{"key":"k","attrs":{}}`},
			{"scan a z", `{"rows":[]}`},
			{"put k a=1 b=2", `{"ok":true}`},
			{"put l a=3", `{"ok":true}`},
			{"delete k b", `{"ok":true}`},
			{`scan "" "" 5`, `{"rows":[{"key":"k","attrs":{"a":"1"}},{"key":"l","attrs":{"a":"3"}}]}`},
		} {
			if got := p.Ask(step[0]); got != step[1] {
				t.Fatalf("%s: got %s, want %s", step[0], got, step[1])
			}
		}
	}
	first.Ask("commit")
	first.Wait().Want(0, `{"outcome":"committed","position":`)
	second.Ask("commit")
	var aborted commitLine
	second.Wait().Want(3, `{"outcome":"aborted","id":"`).Decode(&aborted)
	sh.Run("outcome", "bank", string(aborted.ID)).Want(3, "aborted")
	sh.Run("log", "bank").Want(0, "fence "+string(aborted.ID))
}

func testTxnRollsBack(t *testing.T, sh *clitest.Shell) {
	sh.Pipe("put k a=1\n", "txn", "undone").Want(0, "ended without commit: rolled back")
	clitest.Eventually(t, "a note on the input that was left", func() bool {
		r := sh.Pipe("put k a=1\nrollback\ncommit\n", "txn", "undone").Want(0, "rolled back")
		return strings.Contains(r.Stderr, "after line 2 is not run")
	})
	sh.Pipe("\ufeffput k a=1\r\n\r\nput k\r\ncommit\r\n", "txn", "undone").Want(2, "line 3: too few words")
	big := strings.Repeat("v", 1<<20)
	sh.Pipe("put k a=v"+big+"\ncommit\n", "txn", "undone").Want(2, "line 1: too large")
	sh.Pipe("put k a="+big+" b="+big+" c="+big+" d="+big+"\ncommit\n", "txn", "undone").Want(2, "the limit is 4194304")
	interrupted := sh.Spawn("txn", "undone")
	interrupted.Ask("put k a=1")
	interrupted.Signal(os.Interrupt)
	interrupted.Wait().Want(1, "interrupted", "rolled back")
	wantStdout(t, sh.Pipe("get k\nscan\ncommit", "txn", "undone"), 0, "(not found)", "(0 rows)", "committed at position 0, with nothing written")
}

func testLogCommand(t *testing.T, sh *clitest.Shell) {
	var commit commitLine
	sh.Run("put", "logged", "k", "a=1").Want(0)
	sh.Pipe("delete k a\ndelete l\nput m a=\ncommit\n", "txn", "logged", "--json").Want(0).Decode(&commit)
	sh.Run("put", "logged", "k", "a=3").Want(0)
	sh.Run("log", "logged", "--site", "c").Want(0, "put k a=1", string(commit.ID), "delete k a\n", "delete l\n", "put k a=3")
	r := sh.Run("log", "logged", "--json", "--from", fmt.Sprint(*commit.Position), "--limit", "1").
		Want(0, `"writes":[{"op":"delete","key":"k","attr":"a"},{"op":"delete","key":"l"},{"op":"put","key":"m","attr":"a","value":""}]`)
	if strings.Count(r.Stdout, "\n") != 1 {
		t.Errorf("want one entry, got %v", r)
	}
	wantStdout(t, sh.Run("log", "logged", "--from", "1000"), 0)
	sh.Run("gc", "logged", "--keep", "0s").Want(0)
	sh.Run("log", "logged").Want(0, "horizon ", "have been collected")
}

func TestLogShowsVoidEntriesAndChangesOfSites(t *testing.T) {
	sites := &txlog.Membership{Epoch: 2, Members: []txlog.Member{{Voter: txlog.Voter{Site: "a"}}, {Voter: txlog.Voter{Site: "d"}}}}
	entry := admin.LogEntry{Position: 7, Logged: txlog.Logged{Void: true}, Entry: txlog.Entry{Txs: []txlog.Tx{{Sites: sites}}}}
	if got := newLogLine("g", entry).String(); !strings.Contains(got, "void") || !strings.Contains(got, "sites a, d (epoch 2)") {
		t.Error(got)
	}
}
