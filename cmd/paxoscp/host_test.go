package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/txclient"
)

// hosted is a service with a monitor.
type hosted struct {
	*clitest.Process
	t    *testing.T
	http string
}

// host starts a site's service through a line of sh, and waits for its monitor.
func host(t *testing.T, c *clitest.Cluster, script, site string, flags ...string) hosted {
	t.Helper()
	p := c.With(script).Spawn(append([]string{"serve", "--site", site, "--http", "0"}, flags...)...)
	p.AwaitLog("msg=serving")
	return hosted{Process: p, t: t, http: regexp.MustCompile(`url="http://(.*?)/"`).FindStringSubmatch(p.Stderr())[1]}
}

func oneSite(t *testing.T) *clitest.Cluster {
	t.Parallel()
	return clitest.New(t, clitest.Options{Sites: []string{"a"}})
}

// await asks for a path until it has that status, and returns its body.
func (h hosted) await(path string, status int) (body string) {
	h.t.Helper()
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	clitest.Eventually(h.t, fmt.Sprintf("status %d from /%s", status, path), func() bool {
		if h.Exited() {
			h.t.Fatal(h.Wait())
		}
		response, err := client.Get("http://" + h.http + "/" + path)
		if err != nil {
			return false
		}
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		body = string(text)
		return err == nil && response.StatusCode == status
	})
	return body
}

func putValue(ctx context.Context, client *txclient.Client, key string, value []byte) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return client.Update(ctx, "g", func(tx *txclient.Tx) error { return tx.Put(key, "a", value) })
}

// namedPipe makes a FIFO and opens both its ends.
func namedPipe(t *testing.T, path string) *os.File {
	t.Helper()
	mustSucceed(t, syscall.Mkfifo(path, 0o600))
	pipe, err := os.OpenFile(path, os.O_RDWR, 0)
	mustSucceed(t, err)
	t.Cleanup(func() { pipe.Close() })
	return pipe
}

// hangReads replaces a file with a FIFO that nobody writes to. The function that it
// returns waits until a process is reading there.
func hangReads(t *testing.T, path string) (awaitReader func()) {
	t.Helper()
	mustSucceed(t, syscall.Mkfifo(path+".new", 0o600))
	mustSucceed(t, os.Rename(path+".new", path))
	return func() {
		clitest.Eventually(t, "a read of "+path, func() bool {
			pipe, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			if err == nil {
				t.Cleanup(func() { pipe.Close() })
			}
			return err == nil
		})
	}
}

func TestServeOutlivesItsHostsSignals(t *testing.T) {
	c := oneSite(t)
	a := host(t, c, `exec "$@" <&- >&-`, "a")
	for _, s := range []syscall.Signal{
		syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM, syscall.SIGPIPE, syscall.SIGXFSZ, syscall.SIGWINCH,
		syscall.SIGCHLD, syscall.SIGSTOP, syscall.SIGCONT, syscall.SIGTTOU, syscall.SIGTTIN, syscall.SIGHUP,
	} {
		a.Signal(s)
	}
	a.AwaitLog("reloaded the cluster file")
	c.Run("put", "g", "k", "a=1").Want(0)
	a.Stop().Want(0, "shutting down")
}

func TestServeOutlivesItsLog(t *testing.T) {
	for name, script := range map[string]string{"closed": `exec "$@" 2>&-`, "reader dies": `exec "$@" 2>log`, "reader stops": `exec "$@" 2>log`} {
		t.Run(name, func(t *testing.T) {
			c := oneSite(t)
			log := namedPipe(t, filepath.Join(c.Dir, "log"))
			if name == "reader stops" {
				fill(t, log)
			}
			a := c.With(script).Spawn("serve", "--site", "a")
			c.AwaitVoting("a")
			if name == "reader dies" {
				log.Close()
			}
			c.Run("put", "g", "k", "a=1").Want(0)
			a.Stop().Want(0)
		})
	}
}

// fill leaves no room in a pipe.
func fill(t *testing.T, pipe *os.File) {
	t.Helper()
	fd, err := syscall.Open(pipe.Name(), syscall.O_WRONLY|syscall.O_NONBLOCK, 0)
	mustSucceed(t, err)
	defer syscall.Close(fd)
	for err == nil {
		_, err = syscall.Write(fd, []byte("\n"))
	}
}

func TestServeKeepsItsClusterFileThroughEveryWayOfReplacingIt(t *testing.T) {
	c := oneSite(t)
	a, client := host(t, c, "", "a"), c.Client("a")
	text := readPage(t, c.Path)
	expect := func(err error, logged string) {
		t.Helper()
		mustSucceed(t, err)
		before := len(a.Stderr())
		a.Signal(syscall.SIGHUP)
		clitest.Eventually(t, logged, func() bool { return strings.Contains(a.Stderr()[before:], logged) })
		mustSucceed(t, putValue(t.Context(), client, "k", nil))
	}
	expect(os.Remove(c.Path), "does not exist")
	expect(os.WriteFile(c.Path, nil, 0o600), "is empty")
	expect(os.WriteFile(c.Path, []byte(text[:strings.Index(text, "sites:")]), 0o600), "sites")
	hangReads(t, c.Path)()
	a.AwaitLog("has hung")

	// As Kubernetes does it.
	mustSucceed(t, os.WriteFile(c.Path+".2", []byte(strings.Replace(text, "timeout: 1s", "timeout: 3s", 1)), 0o600))
	mustSucceed(t, os.Symlink("cluster.yaml.2", c.Path+".new"))
	expect(os.Rename(c.Path+".new", c.Path), "the timeout stays 1s")

	hangReads(t, c.Path)()
	a.Stop().Want(0)
}

func TestServeOutlivesItsWorkingDirectory(t *testing.T) {
	c := oneSite(t)
	a := host(t, c, `mkdir gone; cd gone; rmdir ../gone; exec "$@"`, "a", "--config", c.Path)
	c.Run("put", "g", "k", "a=1").Want(0)
	a.Stop().Want(0)
}

func TestSignalsEndAStartThatHangs(t *testing.T) {
	t.Parallel()
	hung := func() *clitest.Process {
		sh := clitest.NewShell(t)
		awaitReader := hangReads(t, filepath.Join(sh.Dir, "cluster.yaml"))
		p := sh.Spawn("serve", "--site", "a")
		awaitReader()
		return p
	}
	once, twice := hung(), hung()
	once.Signal(syscall.SIGTERM)
	clitest.Eventually(t, "a second signal to end it", func() bool {
		twice.Signal(os.Interrupt)
		return twice.Exited()
	})
	if result := twice.Wait(); result.Status == 0 || result.Stderr != "" {
		t.Errorf("it did not end at once: %v", result)
	}
	once.Wait().Want(1, "could not stop cleanly: still reading the cluster file")
}

func TestHangupInterruptsOtherCommands(t *testing.T) {
	t.Parallel()
	// A child would inherit an ignored SIGHUP, as under nohup, but not a handled one.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	sh := clitest.NewShell(t)
	sh.Env = []string{"TMPDIR=" + sh.Dir}
	demo := sh.Spawn("demo")
	demo.AwaitLog("Starting the sites")
	demo.Signal(syscall.SIGHUP)
	demo.Wait().Want(1, "interrupted")
	if left, err := os.ReadDir(sh.Dir); len(left) > 0 || err != nil {
		t.Errorf("the demo left %v, %v", left, err)
	}
}

func TestIdleConnectionsLeaveTheStoreItsDescriptors(t *testing.T) {
	t.Parallel()
	// On a busy machine these large writes can silence the only site for a second.
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}, Timeout: 10 * time.Second})
	a := host(t, c, `ulimit -n 64; exec "$@"`, "a")
	a.AwaitLog("ulimit -n) is 64")
	for range 200 {
		conn, err := net.Dial("tcp", a.http)
		mustSucceed(t, err)
		defer conn.Close()
	}
	// Enough for Pebble to need new files.
	client := c.Client("a")
	for i := range 8 {
		mustSucceed(t, putValue(t.Context(), client, fmt.Sprint(i), make([]byte, 1<<20)))
	}
	a.await("readyz", http.StatusOK)
	if result := a.Stop().Want(0); strings.Contains(result.Stderr, "too many open files") {
		t.Error(result)
	}
}

func TestServeNamesTheLimitThatEndsIt(t *testing.T) {
	c := oneSite(t)
	if result := c.With(`ulimit -n 16; exec "$@"`).Run("serve", "--site", "a").Want(1, "ulimit -n) is 16"); strings.Count(result.Stderr, "\n") != 1 {
		t.Errorf("want one line, got %v", result)
	}

	a := host(t, c, `ulimit -f 1000; exec "$@"`, "a")
	ctx, cancel := context.WithCancel(t.Context())
	ended, client := make(chan error), c.Client("a")
	go func() { ended <- putValue(ctx, client, "k", make([]byte, 1<<20)) }()
	result := a.Wait()
	cancel()
	if <-ended == nil || !regexp.MustCompile(`(level=fatal|paxoscp:) .*RLIMIT_FSIZE`).MatchString(result.Want(1).Stderr) {
		t.Errorf("want no commit, and a reason that names the limit, got %v", result)
	}
}

func TestLoggersLeaveOutAFlood(t *testing.T) {
	var text strings.Builder
	out := newConsole(&text)
	log := newLogger(cli.NewContext(&cli.App{ErrWriter: out}, flag.NewFlagSet("", flag.ContinueOnError), nil))
	for i := range 1000 {
		log.Errorf("table %d: no space left", i)
	}
	out.flush()
	if strings.Count(text.String(), "\n") > 100 || !strings.Contains(text.String(), "repeated lines; the last: table 999") {
		t.Errorf("got %.2000s", text.String())
	}
}
