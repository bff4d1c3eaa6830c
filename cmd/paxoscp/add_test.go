package main

import (
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

func testAddCommand(t *testing.T, sh *clitest.Shell) {
	wantStdout(t, sh.Run("add", "sums", "k", "n", "10"), 0, "10")
	wantStdout(t, sh.Run("add", "sums", "k", "n", "-13", "--min", "-3", "--protocol", "paxos"), 0, "-3")
	sh.Run("add", "sums", "k", "n", "10", "--json", "--protocol", "paxos-cp").Want(0, `{"outcome":"committed","position":`, `,"value":7}`)

	var refused commitLine
	sh.Run("add", "sums", "k", "n", "-8", "--min", "0", "--json").Want(1, `"outcome":"refused"`, "is 7, and adding -8 would take it below 0").Decode(&refused)
	sh.Run("outcome", "sums", string(refused.ID)).Want(3, "aborted", "below 0")
	sh.Run("put", "sums", "k", "text=abc").Want(0)
	sh.Run("add", "sums", "k", "text", "1").Want(1, "has 3 bytes")
	sh.Run("add", "sums", "k", "n", "one").Want(2, `the delta "one" is not a whole number`)
	sh.Run("add", "sums", "k", "n", "1", "--min", "").Want(2, `the minimum "" is not a whole number`)
	sh.Run("add", "sums", "k", "n", "1", "0").Want(2, "unexpected word")

	sh.Pipe("add k n 1\nadd k n -1 7\nget k n\ncommit\n", "txn", "sums").Want(0, "ok\nok\n"+`k n="\x00\x00\x00\x00\x00\x00\x00\a"`+"\ncommitted at position")
	sh.Run("log", "sums").Want(0, "add k n -13 (min -3), giving -3", "refused: add k n -8 (min 0), to 7: below the minimum")
}

func testTxnAcrossGroups(t *testing.T, sh *clitest.Shell) {
	var commit commitLine
	sh.Pipe("add alice n 5\nuse us\nput bob a=1\nuse eu\nput alice a=2\ncommit\n", "txn", "eu", "--json").
		Want(0, strings.Repeat(`{"ok":true}`+"\n", 5)+`{"outcome":"committed","position":`).Decode(&commit)
	if len(commit.Groups) != 2 || commit.Groups[0].ID != commit.ID || string(commit.Groups[1].Group) != "us" {
		t.Fatalf("got %+v", commit)
	}
	sh.Run("outcome", "us", string(commit.Groups[1].ID)).Want(0, "committed at position")
	sh.Pipe("get alice a\nuse us\nget bob\ncommit\n", "txn", "eu").Want(0, "alice a=2\nok\nbob a=1\ncommitted in eu at position ", "; in us at position ")
	sh.Run("log", "us").Want(0, "part, across eu, us", "holds back: put bob a=1", "resolve "+string(commit.Groups[1].ID)+": committed")

	sh.Pipe("put bob a=3\nuse eu\nadd alice n -6 0\ncommit\n", "txn", "us").Want(1, "refused in eu, id ", `in group "eu"`, "below 0")
	wantStdout(t, sh.Run("get", "us", "bob"), 0, "bob a=1")
	sh.Pipe("use us\nput bob a=4\ncommit\n", "txn", "eu").Want(0, "committed in us at position")
	sh.Pipe("commit\n", "txn", "us").Want(0, "committed at position ", "with nothing written")

	loser := sh.Spawn("txn", "eu")
	for _, line := range []string{"put alice a=5", "use us", "get bob"} {
		loser.Ask(line)
	}
	sh.Run("put", "us", "bob", "a=6").Want(0)
	loser.Ask("commit")
	loser.Wait().Want(3, "aborted in eu, id ")
	wantStdout(t, sh.Run("get", "eu", "alice", "a"), 0, "alice a=2")
}

func TestAnUnknownOutcomeAcrossGroupsNamesACommandThatSettlesIt(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a", "b", "c")
	c.Pipe("put k a=0\nuse b\nput k a=0\ncommit\n", "txn", "c").Want(0)
	txn := c.Spawn("txn", "c", "--timeout", "3s")
	for _, line := range []string{"get k", "put k a=1", "use b", "get k", "put k a=1"} {
		txn.Ask(line)
	}
	c.Pause("b")
	c.Pause("c")
	txn.Ask("commit")
	unknown := txn.Wait().Want(4, "unknown in b, id ", "; in c, id ")
	c.Resume("b")
	c.Resume("c")
	_, command, _ := strings.Cut(strings.TrimSpace(unknown.Stderr), "before you run: paxoscp ")
	settled := c.Run(strings.Fields(command)...)
	value, final := map[int]string{0: "k a=1", 3: "k a=0"}[settled.Status]
	if !final {
		t.Fatalf("after %v, got %v", unknown, settled)
	}
	wantStdout(t, c.Run("get", "b", "k"), 0, value)
	wantStdout(t, c.Run("get", "c", "k"), 0, value)
}
