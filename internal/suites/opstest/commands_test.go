package opstest

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestMain(m *testing.M) { clitest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func loadOn(t *testing.T, clients ...*txclient.Client) *load {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return startLoad(ctx, t, false, clients...)
}

func wantFile(t *testing.T, c *clitest.Cluster, want ...string) {
	t.Helper()
	config, err := cluster.Load(c.Path)
	must(t, err)
	if !slices.EqualFunc(config.Sites, want, func(s cluster.Site, name string) bool { return s.Name == name }) {
		t.Fatalf("the cluster file lists %v, want %v", config.Sites, want)
	}
}

func TestSiteCommands(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a")
	// This client never sees another cluster file.
	client, err := txclient.New(t.Context(), c.Config)
	must(t, err)
	t.Cleanup(func() { client.Close() })
	load := loadOn(t, client)
	c.Run("site", "remove", "a").Want(1, "only site")
	c.Run("site", "remove", "x").Want(2, "not one of the cluster's sites")
	c.Run("site", "add", "b").Want(2)
	c.Run("site", "add", "a="+clitest.Address(t)).Want(2, "the cluster file has site a at")
	c.Run("site", "rebuild").Want(2, "too few words")

	b := "b=" + clitest.Address(t)
	add := c.Spawn("site", "add", b)
	add.AwaitLog("  paxoscp serve --site b\n")
	add.Stop().Want(1, "interrupted", "run the command again")
	c.Serve("b")
	c.Run("site", "add", b).Want(0, "site b is a member; the sites are a, b (epoch 2)")
	c.Run("site", "add", b).Want(0, "nothing to change")

	add = c.Spawn("site", "add", "c="+clitest.Address(t), "--json")
	add.AwaitLog("waiting for site c")
	c.Serve("c")
	add.Wait().Want(0, `{"sites":["a","b","c"],"epoch":3,"changed":true}`, "updated cluster.yaml")
	wantFile(t, c, "a", "b", "c")

	// An addition that is given up leaves only a line in the file, which goes again.
	add = c.Spawn("site", "add", "d="+clitest.Address(t))
	add.AwaitLog("waiting for site d")
	add.Kill()
	c.Run("site", "remove", "d").Want(0, "nothing to change")
	wantFile(t, c, "a", "b", "c")

	c.Wipe("b")
	c.Serve("b").AwaitLog("site rebuild b")
	c.Run("site", "remove", "c").Want(1, "refused", "site rebuild b")
	c.Run("site", "rebuild", "b").Want(0, "site b votes")
	c.Run("site", "remove", "a").Want(0, "the sites are b, c (epoch 5)")
	load.advance()
	c.Wipe("a")
	wantFile(t, c, "b", "c")
	load.finish(c.Client("b"), c.Client("c"))
	c.Verify().Want(0)
}

func TestGCCommand(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a", "b", "c")
	c.Run("gc").Want(0, "no groups")
	c.Run("gc", "typo").Want(5, "no such group")
	c.Run("gc", "--keep", "-1s").Want(2, "negative")
	c.Run("gc", "--keep", "5").Want(2, "keep")
	for _, group := range []string{"bank", "bank", "bank", "\x1b[2J", "\x1b[2J"} {
		c.Run("put", group, "k", "a=1").Want(0)
	}
	c.Run("gc", "bank").Want(0, "bank: horizon 0; old versions removed: 0 at a, 0 at b, 0 at c")
	c.Run("gc", "bank", "--keep", "0", "--json").Want(0, `"removed":{"a":2,"b":2,"c":2}`)
	c.Kill("c")
	c.Run("gc", "--keep", "0").Want(0, `"\x1b[2J": horizon`, "1 at a, 1 at b\n", "skipped site c")
	c.Run("get", "bank", "k").Want(0, "a=1")
}

// copyFiles gives another machine the cluster's files as they are now.
func copyFiles(t *testing.T, c *clitest.Cluster, dir string) string {
	for _, path := range []string{cluster.KeyPath(c.Path), c.Path} {
		text, err := os.ReadFile(path)
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, "new"), text, 0o600))
		must(t, os.Rename(filepath.Join(dir, "new"), filepath.Join(dir, filepath.Base(path))))
	}
	return filepath.Join(dir, filepath.Base(c.Path))
}

func TestKeyRotationUnderLoad(t *testing.T) {
	t.Parallel()
	t.Run("pebble", func(t *testing.T) { rotateKey(t, "pebble:"+t.TempDir(), "pebble:"+t.TempDir()) })
	t.Run("hbase", func(t *testing.T) { rotateKey(t, hbasetest.SharedAt(t, 1), hbasetest.SharedAt(t, 2)) })
}

func rotateKey(t *testing.T, storeA, storeB string) {
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b"}, Timeout: cluster.DefaultTimeout})
	elsewhere, stale := t.TempDir(), copyFiles(t, c, t.TempDir())
	c.Serve("a", "--store", storeA)
	c.Serve("b", "--store", storeB, "--config", copyFiles(t, c, elsewhere))
	c.ServeAll()
	// With two sites, no commit gets by unless both understand each other.
	load := loadOn(t, c.Client("a"), c.Client("b", txclient.WithProtocol(txclient.PaxosCP)))
	c.Run("key", "promote").Want(1, "paxoscp key add")

	c.Run("key", "add").Want(0, "paxoscp key promote")
	c.Run("key", "add").Want(1, "under way")
	c.Run("key", "promote").Want(1, "site b at", "does not have key")
	copyFiles(t, c, elsewhere)
	var promoted struct {
		Seals   string
		Accepts []string
	}
	c.Run("key", "promote", "--json").Want(0).Decode(&promoted)
	load.advance()

	c.Run("key", "retire").Want(1, "site b at", "does not seal with key "+promoted.Seals)
	copyFiles(t, c, elsewhere)
	c.Run("key", "retire").Want(0, "seals with "+promoted.Seals+" and accepts "+promoted.Seals+"\n")
	copyFiles(t, c, elsewhere)
	c.Run("key", "retire").Want(0)
	clitest.Eventually(t, "the old key opens nothing", func() bool {
		return c.Run("get", "counter-0", "counter", "--config", stale, "--timeout", "1s").Status == 1
	})
	load.finish(c.Client("a"), c.Client("b"))

	c.Kill("b")
	c.Run("key", "add").Want(0)
	c.Run("key", "promote").Want(1, "cannot be checked")
	c.Run("key", "promote", "--force").Want(0)
}

func TestServeHTTP(t *testing.T) {
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b"}})
	c.Run("serve", "--site", "a", "--http", "web").Want(2, "bad HTTP address")
	c.Run("serve", "--site", "a", "--pprof").Want(2, "--pprof needs --http")
	found := regexp.MustCompile(`url="http://(127\.0\.0\.1:\d+)/"`).FindStringSubmatch(c.Serve("a", "--http", "0", "--pprof").Stderr())
	if found == nil {
		t.Fatal("the log names no URL on loopback")
	}
	gives := func(path string, status int, text string) bool {
		response, err := http.Get("http://" + found[1] + path)
		must(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		must(t, err)
		return response.StatusCode == status && strings.Contains(string(body), text)
	}
	if !gives("/healthz", 200, "ok") || !gives("/readyz", 503, "waiting for b") || !gives("/debug/pprof/", 200, "heap") {
		t.Error("before the cluster forms, the service is to be healthy, not ready, and open to profiling")
	}
	c.Run("serve", "--site", "b", "--http", found[1]).Want(1, "already in use")
	if log := c.Serve("b").Stderr(); strings.Contains(log, "monitoring") {
		t.Errorf("a service listens for HTTP unasked:\n%s", log)
	}
	clitest.Eventually(t, "a is ready", func() bool { return gives("/readyz", 200, "ok") })
	clitest.Eventually(t, "the metrics show both sites", func() bool { return gives("/metrics", 200, "paxoscp_sites_voting 2\n") })
	c.Service("a").Stop().Want(0)
}
