package main

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

func TestServeOutlivesALogOnAFullDisk(t *testing.T) {
	c := oneSite(t)
	a := c.With(`exec "$@" 2>/dev/full`).Spawn("serve", "--site", "a")
	c.AwaitVoting("a")
	c.Run("put", "g", "k", "a=1").Want(0)
	a.Stop().Want(0)
}

func TestServeRefusesTooLittleAddressSpace(t *testing.T) {
	c := oneSite(t)
	// Go takes over a gigabyte before main begins, so the limit is lowered after that.
	text, pipe := readPage(t, c.Path), filepath.Join(c.Dir, "slow.yaml")
	mustSucceed(t, syscall.Mkfifo(pipe, 0o600))
	a := c.Spawn("serve", "--site", "a", "--config", pipe)
	config, err := os.OpenFile(pipe, os.O_WRONLY, 0)
	mustSucceed(t, err)
	mapped, err := strconv.ParseUint(regexp.MustCompile(`VmSize:\s*(\d+)`).FindStringSubmatch(readPage(t, fmt.Sprintf("/proc/%d/status", a.Pid())))[1], 10, 64)
	mustSucceed(t, err)
	limit := mapped<<10 + 250<<20
	mustSucceed(t, unix.Prlimit(a.Pid(), unix.RLIMIT_AS, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	_, err = config.WriteString(text)
	mustSucceed(t, errors.Join(err, config.Close()))
	if result := a.Wait().Want(1, "RLIMIT_AS", "lift it"); strings.Count(result.Stderr, "\n") != 1 {
		t.Errorf("want one line, got %v", result)
	}
}

func TestServeGoesWithoutACacheFileOnAFullDisk(t *testing.T) {
	c := oneSite(t)
	full := clitest.NewFullDisk(t).Dir
	c.Serve("a", "--cache-dir", full).AwaitLog("no space left on device")
	c.Run("put", "g", "k", "a=1").Want(0)
	c.Run("get", "g", "k", "a").Want(0, "a=1")
}

func TestSiteOnAFrozenDiskSaysSoAndObeysSignals(t *testing.T) {
	t.Parallel()
	disk := clitest.NewDisk(t)
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b", "c"}})
	store := "pebble:" + filepath.Join(disk.Dir, "store")
	a := host(t, c, "", "a", "--store", store)
	c.Serve("b")
	c.Serve("c")
	a.await("readyz", http.StatusOK)
	c.Run("put", "g", "k", "a=1").Want(0)

	thaw := disk.Freeze()
	defer thaw()
	if reason := a.await("readyz", http.StatusServiceUnavailable); !strings.Contains(reason, "store") {
		t.Errorf("the reason is %q", reason)
	}
	for _, path := range []string{"healthz", "metrics", ""} {
		a.await(path, http.StatusOK)
	}
	thaw()
	a.await("readyz", http.StatusOK)

	thaw = disk.Freeze()
	defer thaw()
	a.Signal(syscall.SIGTERM)
	a.AwaitLog("could not stop cleanly")
	// The kernel holds the thread that writes, and so the exit status, until the thaw.
	thaw()
	a.Wait().Want(1)

	host(t, c, "", "a", "--store", store).await("readyz", http.StatusOK)
	c.Run("get", "g", "k").Want(0, "a=1")
}
