package upgrade

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

// feature is a command that needs level 2.
type feature struct {
	input string
	args  []string
	// name is what its refusal calls it, and shows a part of its output once it works.
	name, shows string
}

var features = []feature{
	{"", []string{"add", "eu", "k", "n", "2"}, "an increment", "2\n"},
	{"", []string{"add", "eu", "k", "n", "2", "--protocol", "paxos"}, "an increment", "4\n"},
	{"", []string{"add", "eu", "k", "n", "-1", "--min", "0", "--protocol", "paxos-cp"}, "an increment", "3\n"},
	{"put k a=2\nadd k n 1\ncommit\n", []string{"txn", "eu"}, "an increment", "committed at"},
	{"put k a=3\nuse us\nput k a=3\ncommit\n", []string{"txn", "eu"}, "a transaction across groups", "committed in eu"},
	{"get k\nuse us\nget k\ncommit\n", []string{"txn", "eu"}, "a transaction across groups", "committed in eu"},
	{"", []string{"drop", "old", "--yes"}, "dropping a group", "dropped"},
}

func TestNewFeaturesWaitForTheUpgrade(t *testing.T) {
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}})
	released := serveReleased(c, "a")
	c.AwaitVoting("a")
	groups := []string{"eu", "old", "us"}
	logs := func() (all string) {
		for _, group := range groups {
			all += c.Run("log", group).Want(0, "put k a=1").Stdout
		}
		return all
	}
	for _, group := range groups {
		c.Pipe("get k\nput k a=1\ncommit\n", "txn", group).Want(0, "committed at position 1, id")
	}
	before := logs()
	expectRefusals := func(cause, file string) {
		for _, f := range features {
			c.Pipe(f.input, f.args...).Want(2, f.name+" needs level 2", cause, `"paxoscp upgrade"`)
		}
		c.Run("watch", "eu").Want(2, "needs level 2", cause)
		c.Run("backup", file).Want(0, "backed up eu: 1 row", "backed up us: 1 row")
		c.Run("export", "eu").Want(0, `"a":"1"`)
		c.Verify().Want(0)
		if after := logs(); after != before {
			t.Errorf("the logs were\n%s\nand are now\n%s", before, after)
		}
	}
	expectRefusals("a service runs the first release", "released.backup")

	released.Stop().Want(0)
	c.Serve("a")
	c.AwaitVoting("a")
	expectRefusals("the cluster is at level 1", "level1.backup")

	c.Run("upgrade").Want(0, "to level 2")
	for _, f := range features {
		c.Pipe(f.input, f.args...).Want(0, f.shows)
	}
	c.Verify().Want(0)
}
