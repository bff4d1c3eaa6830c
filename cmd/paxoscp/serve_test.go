package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

func mustSucceed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestInitAndServeFromFilesSavedOnWindows(t *testing.T) {
	t.Parallel()
	sh := clitest.NewShell(t)
	sh.Run("init", "a="+clitest.Address(t)).Want(0, "paxoscp serve --site a")
	if info, err := os.Stat(filepath.Join(sh.Dir, "cluster.key")); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("the key file: %v, %v", info, err)
	}
	saved := map[string]string{}
	for _, name := range []string{"cluster.yaml", "cluster.key"} {
		text, err := os.ReadFile(filepath.Join(sh.Dir, name))
		mustSucceed(t, err)
		saved[filepath.Join(sh.Dir, name)] = strings.ReplaceAll(string(text), "\n", "\r\n")
	}
	sh.Run("init", "b="+clitest.Address(t)).Want(2)

	// From another folder, since the store belongs beside the cluster file.
	away := &clitest.Shell{T: t, Dir: t.TempDir(), Env: []string{"PAXOSCP_CONFIG=" + filepath.Join(sh.Dir, "cluster.yaml")}}
	for i, saveAs := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM)} {
		for path, text := range saved {
			encoded, err := saveAs.NewEncoder().String(text)
			mustSucceed(t, errors.Join(err, os.WriteFile(path, []byte(encoded), 0o600)))
		}
		service := away.Spawn("serve", "--site", "a")
		service.AwaitLog("msg=serving")
		away.Run("put", "g", "k", fmt.Sprint("a", i, "=1")).Want(0)
		away.Run("get", "g", "k").Want(0, "a0=1")
		service.Signal([]os.Signal{syscall.SIGTERM, os.Interrupt}[i%2])
		service.Wait().Want(0, "shutting down")
	}
	_, err := os.Stat(filepath.Join(sh.Dir, "data", "a"))
	mustSucceed(t, err)

	path := filepath.Join(sh.Dir, "cluster.yaml")
	mustSucceed(t, os.WriteFile(path, []byte("timeuot: 1s\r\n"+saved[path]), 0o600))
	sh.Run("status").Want(2, "cluster.yaml:1", "timeuot")
}

func TestServeNamesWhatIsInItsWay(t *testing.T) {
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b"}})
	holder, err := net.ListenPacket("udp", c.Config.Sites[0].Addresses[0])
	mustSucceed(t, err)
	c.Run("serve", "--site", "a").Want(1, c.Config.Sites[0].Addresses[0]+" is already in use: stop what holds it")
	holder.Close()
	c.Run("serve", "--site", "b", "--store", "pebble:data/a").Want(2, `belongs to site "a"`)
	c.Run("serve", "--site", "a", "--cache-dir", "missing").Want(1, `cannot keep the cell cache in "missing"`, "no such file or directory")
	c.Serve("a")
	c.Run("serve", "--site", "a").Want(1, "locked by another service")
	c.Run("status").Want(1, "waiting for b", "has not formed")

	// The same cluster file with another key.
	wrong := c.Config
	wrong.Keys = cluster.New(nil).Keys
	path := filepath.Join(t.TempDir(), "cluster.yaml")
	mustSucceed(t, cluster.Create(path, wrong))
	stranger := c.Spawn("serve", "--site", "b", "--config", path)
	stranger.AwaitLog("a wrong key looks like silence")
	stranger.Stop().Want(0)
	var commands []*clitest.Process
	for _, line := range []string{"get g k", "put g k a=1", "scan g --timeout 200ms", "status", "verify", "log g"} {
		commands = append(commands, c.Spawn(append(strings.Fields(line), "--config", path)...))
	}
	for _, p := range commands {
		p.Wait().Want(1, "a wrong key looks like silence")
	}
}

func TestServeFollowsTheClusterFile(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a", "b")
	mustSucceed(t, cluster.SetWAN(c.Path, []cluster.Link{{A: "a", B: "b", RTT: 30 * time.Millisecond}}))
	for _, site := range []string{"a", "b"} {
		c.Service(site).AwaitLog("emulated WAN: a-b 30ms")
	}
	c.Run("status").Want(0, "emulated WAN: a-b 30ms")

	// Only a sees the new key, since b now reads a copy of the files.
	copied := filepath.Join(t.TempDir(), "cluster.yaml")
	mustSucceed(t, cluster.Create(copied, c.Config))
	c.Kill("b")
	c.Serve("b", "--config", copied, "--store", "pebble:"+c.DataDir("b"))
	mustSucceed(t, cluster.AddKey(c.Path))
	clitest.Eventually(t, "a to hold two keys", func() bool { return strings.Contains(c.Run("status").Stdout, "keys differ") })

	mustSucceed(t, os.WriteFile(c.Path, []byte("sites: ["), 0o600))
	c.Service("a").AwaitLog("keeping the cluster file as it was")
	c.Run("put", "g", "k", "a=1", "--config", copied).Want(0)
}

func TestSitesFailAndReturn(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, "a", "b", "c")
	c.Run("put", "g", "k1", "a=1").Want(0)
	c.Run("status").Want(0, "LEADER")

	c.Kill("a")
	c.Run("put", "g", "k2", "a=2").Want(0)
	status, verify := c.Spawn("status", "--json"), c.Spawn("verify")
	var document statusDocument
	if status.Wait().Want(0).Decode(&document); document.Sites[0].Up || document.Voting != 2 || document.Groups[0].Leader == "a" {
		t.Errorf("got %+v", document)
	}
	verify.Wait().Want(1, "incomplete", "site a was not checked")

	// Waiting for input does not count against --timeout.
	open := c.Spawn("txn", "g", "--site", "b", "--json", "--timeout", "3s")
	open.Ask("get k1")
	c.Pause("c")
	put := c.Spawn("put", "g", "k3", "a=3", "--site", "b", "--json", "--timeout", "3s")
	status, log := c.Spawn("status"), c.Spawn("log", "g", "--site", "b")
	c.Run("get", "g", "k1", "--site", "b", "--timeout", "3s").Want(1, "unavailable")
	open.Ask("get k2")
	open.Ask("commit")
	open.Wait().Want(0, `"attrs":{"a":"2"}`)
	var commit commitLine
	unknown := put.Wait().Want(4, `"outcome":"unknown"`)
	unknown.Decode(&commit)
	unknown.Want(4, "paxoscp outcome g "+string(commit.ID))
	c.Run("outcome", "g", string(commit.ID), "--site", "b", "--timeout", "100ms").Want(4)
	status.Wait().Want(1, "no majority: 1 of 3")
	log.Wait().Want(0, "put k2 a=2", "may be missing")

	c.Resume("c")
	c.Restart("a")
	settled := c.Run("outcome", "g", string(commit.ID))
	if found := c.Run("get", "g", "k3"); [2]int{settled.Status, found.Status} != [2]int{0, 0} && [2]int{settled.Status, found.Status} != [2]int{3, 5} {
		t.Errorf("%v\nbut %v", settled, found)
	}
	c.Verify().Want(0, "identical at a, b, c")

	c.Wipe("c")
	c.Restart("c").AwaitLog("paxoscp site rebuild c")
	c.Run("status").Want(0, "up, not voting", "paxoscp site rebuild c")
	c.Verify().Want(0, "c does not vote")
}
