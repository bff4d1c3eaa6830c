package upgrade

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

// status is what "status --json" says of levels.
type status struct {
	Level     int
	UpgradeTo int `json:"upgrade_to"`
	Sites     []struct {
		Address  string
		Supports int
	}
}

func statusOf(shell *clitest.Shell) (s status) {
	shell.Run("status", "--json").Decode(&s)
	return s
}

func (s status) supports(address string) int {
	for _, service := range s.Sites {
		if service.Address == address {
			return service.Supports
		}
	}
	return 0
}

func says(r clitest.Result, text string) bool { return strings.Contains(r.Stdout+r.Stderr, text) }

// serveReleased starts a released service, and returns once it listens.
func serveReleased(c *clitest.Cluster, site string, flags ...string) *clitest.Process {
	p := c.Released().Spawn(append([]string{"serve", "--site", site}, flags...)...)
	p.AwaitLog("msg=serving")
	return p
}

func awaitLevel(c *clitest.Cluster, level int) {
	c.T.Helper()
	clitest.Eventually(c.T, "a status with the level", func() bool {
		got := statusOf(c.Shell).Level
		if got != 0 && got != level {
			c.T.Fatalf("the cluster is at level %d, want %d", got, level)
		}
		return got == level
	})
}

func TestClusterFormsAtLevel1WithAReleasedSite(t *testing.T) {
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: sites})
	serveReleased(c, "c")
	c.Serve("a")
	c.Serve("b")
	c.AwaitVoting(sites...)
	awaitLevel(c, 1)
	c.Run("put", "g", "k", "a=1").Want(0)
	c.Kill("a")
	serveReleased(c, "a")
	c.AwaitVoting(sites...)
	c.Released().Run("get", "g", "k", "--site", "a").Want(0, "a=1")
}

func TestReleasedServiceCannotJoinALevel2Cluster(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, sites...)
	released := c.Released()
	awaitLevel(c, 2)
	c.Run("put", "g", "k", "a=1").Want(0)
	c.Kill("c")
	released.Run("serve", "--site", "c").Want(1, refusesStore)

	c.Wipe("c")
	old := serveReleased(c, "c")
	c.Service("a").AwaitLog("a service is too old for the cluster's level")
	c.Run("status").Want(0, "c: it supports only level 1, and the cluster is at level 2")
	c.Run("site", "rebuild", "c").Want(1, "site c cannot join", "start it with a newer paxoscp")
	rebuild := released.Spawn("site", "rebuild", "c")
	rebuild.AwaitLog("site c runs but has not reached the others")
	c.Run("put", "g", "k", "a=2").Want(0)
	released.Run("get", "g", "k", "--site", "c", "--timeout", "1m").Want(0, "a=2")
	released.Run("status").Want(0, "c: waiting for a, b to form the cluster")

	// The released command goes on with the new service, on the store that the old one began.
	old.Stop().Want(0)
	c.Serve("c")
	rebuild.Wait().Want(0, "site c votes")
	c.AwaitVoting(sites...)
	c.Verify().Want(0)
	released.Run("log", "g", "--site", "c").Want(0, "a=2")
}

func TestBackupsPassBetweenLevels(t *testing.T) {
	t.Parallel()
	low, high := clitest.New(t, clitest.Options{Sites: []string{"a"}}), clitest.Start(t, "a")
	serveReleased(low, "a")
	low.AwaitVoting("a")
	low.Run("put", "from-low", "k", "a=1").Want(0)
	high.Run("put", "from-high", "k", "a=2").Want(0)
	table := registry.Table{Version: 1, Families: []string{"f"}, Settings: []byte("s")}
	for c, name := range map[*clitest.Cluster]string{low: "low-table", high: "high-table"} {
		if err := registry.New(c.Client("a"), c.Config.Timeout).CreateTable(t.Context(), name, table); err != nil {
			t.Fatal(err)
		}
	}
	low.Run("user", "add", "u").Want(0)
	low.Released().Run("verify").Want(0)
	low.Run("backup", "table.backup", "--group", "low-table").Want(0)
	high.Run("restore", filepath.Join(low.Dir, "table.backup")).Want(0)
	got, err := registry.New(high.Client("a"), high.Config.Timeout).Table(t.Context(), "low-table")
	if err != nil || !slices.Equal(got.Families, table.Families) || string(got.Settings) != "s" {
		t.Errorf("the restored table is %+v: %v", got, err)
	}

	low.Released().Run("backup", "low.backup").Want(0)
	high.Run("backup", "high.backup").Want(0)
	high.Run("restore", filepath.Join(low.Dir, "low.backup")).Want(0)
	low.Released().Run("restore", filepath.Join(high.Dir, "high.backup")).Want(0)
	high.Run("get", "from-low", "k").Want(0, "a=1")
	low.Run("get", "from-high", "k").Want(0, "a=2")
	low.Run("groups").Want(0, "high-table")
	awaitLevel(low, 1)
	awaitLevel(high, 2)
}

// No one asks a service whose address only its own cluster file lists.
func TestMarkStopsAReleasedServiceThatWasOverlooked(t *testing.T) {
	t.Parallel()
	store := hbasetest.Shared(t)
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "a"}})
	both, err := os.ReadFile(c.Path)
	if err == nil {
		err = os.WriteFile(filepath.Join(c.Dir, "both.yaml"), both, 0o600)
	}
	listed := slices.Clone(c.Config.Sites)
	hidden := listed[0].Addresses[1]
	listed[0].Addresses = listed[0].Addresses[:1]
	if err == nil {
		err = cluster.SetSites(c.Path, listed)
	}
	if err != nil {
		t.Fatal(err)
	}
	flags := []string{"--config", "both.yaml", "--address", hidden, "--store", store}
	old := serveReleased(c, "a", flags...)
	old.AwaitLog("voting as a member")
	c.Serve("a", "--store", store)
	c.AwaitVoting("a")

	c.Run("upgrade").Want(0, "raised the cluster from level 1 to level 2")
	old.Wait().Want(1, "start the service again")
	c.Released().Run(append([]string{"serve", "--site", "a"}, flags...)...).Want(1, refusesStore)
	c.Run("put", "g", "k", "a=1").Want(0)
}
