package main

import (
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

func TestUserCommands(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a")
	prints := func(want string, args ...string) {
		t.Helper()
		if got := c.Run(args...).Want(0).Stdout; got != want {
			t.Errorf("%v printed %q, want %q", args, got, want)
		}
	}
	prints("", "user", "list")
	var added struct{ User, Token string }
	c.Run("user", "add", "teller", "--read", "bank", "--read", " a,b", "--write", "", "--json").Want(0).Decode(&added)
	plain := c.Run("user", "add", "--quoted", `"\x1b[2J"`).Want(0, "no rights").Stdout
	if added.User != "teller" || len(added.Token) < 30 || len(plain) != len(added.Token)+1 || strings.Contains(plain, added.Token) {
		t.Errorf("got %+v and the token %q", added, plain)
	}
	prints(`"\x1b[2J"`+"\n"+`teller read=bank read=" a,b" write=""`+"\n", "user", "list")

	c.Run("user", "add", "teller").Want(1, `user "teller" already exists`)
	c.Run("user", "add", "").Want(2, "name is empty")
	c.Run("user", "add", "u", "--read", strings.Repeat("g", 257)).Want(2, "257 bytes")
	c.Run("user", "remove", "nobody").Want(5, `no user "nobody"`)
	prints(`removed user "\x1b[2J"`+"\n", "user", "remove", "\x1b[2J")
	prints(`{"user":"teller","read":["bank"," a,b"],"write":[""]}`+"\n", "user", "list", "--json")
	prints("", "groups")
	c.Verify().Want(0)
}
