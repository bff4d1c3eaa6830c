//go:build docker

package docker

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// project keeps the tests away from a developer's own cluster on the same engine.
const project = "paxoscp-test"

// patience bounds each wait. It is generous, since nothing here measures speed.
const patience = 3 * time.Minute

var stackFrames = regexp.MustCompile(`.*\| \s+(at|\.\.\.) .*\n`)

// rig is a cluster that scripts/cluster brought up.
type rig struct {
	*testing.T
	project, hostFile string
	sites             []string
	// printed is what "up" wrote, on both streams.
	printed string
}

func up(t *testing.T, variant string) rig {
	if os.Getenv("PAXOSCP_TEST_DOCKER") != "1" {
		t.Fatal("these tests start containers; set PAXOSCP_TEST_DOCKER=1, or leave out -tags docker")
	}
	dir := t.TempDir()
	t.Setenv("PAXOSCP_PROJECT", project)
	t.Setenv("PAXOSCP_PORTS", "749")
	t.Setenv("PAXOSCP_HOST_DIR", dir)
	r := rig{t, strings.TrimSuffix(project+"-"+variant, "-three"), filepath.Join(dir, "cluster.yaml"), variants[variant].sites, ""}
	r.removeLeftovers()
	t.Cleanup(func() {
		if t.Failed() {
			logs, _ := try("../scripts/cluster", "compose", "logs", "--no-color", "--tail=150")
			t.Log(stackFrames.ReplaceAllString(logs, ""))
		}
		r.removeLeftovers()
		r.cluster("destroy", variant)
	})
	r.step("up")
	r.printed = r.start(variant)
	return r
}

// start runs "up", and returns all that it printed.
func (r rig) start(variant string) string {
	r.Helper()
	out, err := exec.Command("../scripts/cluster", "up", variant).CombinedOutput()
	if err != nil {
		r.Fatalf("up: %v\n%s", err, out)
	}
	return string(out)
}

// removeLeftovers also clears what a run that timed out left behind.
func (r rig) removeLeftovers() {
	if ids := strings.Fields(r.docker("ps", "--all", "--quiet", "--filter", "name=^"+project)); len(ids) > 0 {
		r.docker(append([]string{"rm", "--force"}, ids...)...)
	}
	if names := strings.Fields(r.docker("volume", "ls", "--quiet", "--filter", "name=^"+project)); len(names) > 0 {
		r.docker(append([]string{"volume", "rm"}, names...)...)
	}
}

func (r rig) step(what string) {
	r.Helper()
	r.Log(time.Now().Format(time.TimeOnly), what)
}

// try returns a command's standard output. Its error holds the standard error.
func try(name string, args ...string) (string, error) {
	out, err := exec.Command(name, args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s %s: %w\n%s%s", name, strings.Join(args, " "), err, out, exit.Stderr)
	}
	return string(bytes.TrimSpace(out)), err
}

func (r rig) must(out string, err error) string {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
	return out
}

func (r rig) docker(args ...string) string {
	r.Helper()
	return r.must(try("docker", args...))
}

func (r rig) cluster(args ...string) string {
	r.Helper()
	return r.must(try("../scripts/cluster", args...))
}

func (r rig) container(service string) string {
	r.Helper()
	return r.docker("ps", "--all", "--quiet", "--filter", "label=com.docker.compose.project="+r.project, "--filter", "label=com.docker.compose.service="+service)
}

func (r rig) wanAddress(service string) string {
	r.Helper()
	return r.docker("inspect", "--format", `{{(index .NetworkSettings.Networks "`+r.project+`_wan").IPAddress}}`, r.container(service))
}

func (r rig) eventually(check func() error) {
	r.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Second / 2) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			r.Fatal(err)
		}
	}
}

func decode[T any](r rig, text string) (value T) {
	r.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		r.Fatalf("%v in %q", err, text)
	}
	return value
}

type status struct {
	Sites []struct {
		Site  string
		Up    bool
		Peers []struct {
			Site string
			RTT  float64 `json:"rtt_ms"`
		}
	}
}

// status works without a majority too, when the command fails.
func (r rig) status(site string) status {
	r.Helper()
	out, _ := try("../scripts/cluster", "at", site, "status", "--json")
	return decode[status](r, out)
}

// sees waits until exactly these services answer a site's client.
func (r rig) sees(site, want string) {
	r.Helper()
	r.eventually(func() error {
		answering := map[string]bool{}
		for _, s := range r.status(site).Sites {
			if s.Up {
				answering[s.Site] = true
			}
		}
		if got := keys(answering); got != want {
			return fmt.Errorf("%s sees %q, want %q", site, got, want)
		}
		return nil
	})
}

// measures waits until both ends of each link have measured its round trip. A busy machine only
// adds time, so the lowest reading counts, and the margin is below the gap between any two links.
func (r rig) measures(want map[[2]string]float64) {
	r.Helper()
	const margin = 10
	lowest := map[[2]string]float64{}
	r.eventually(func() error {
		for _, s := range r.status("v").Sites {
			for _, peer := range s.Peers {
				way := [2]string{s.Site, peer.Site}
				if ms := max(want[way], want[[2]string{peer.Site, s.Site}]); peer.RTT >= ms*0.97 && (lowest[way] == 0 || peer.RTT < lowest[way]) {
					lowest[way] = peer.RTT
				}
			}
		}
		for link, ms := range want {
			for _, way := range [][2]string{link, {link[1], link[0]}} {
				if got := lowest[way]; got == 0 || got > ms+margin {
					return fmt.Errorf("no round trip near %v ms for %v; the lowest that were long enough: %v", ms, way, lowest)
				}
			}
		}
		return nil
	})
	r.Log("round trips in ms:", lowest)
}

const economy = "/workloads/economy.properties"

func worker(site string) string { return project + "-worker-" + site }

// startWorker runs transfers until it is interrupted, so each of its commits must be in the log.
// It shares the client's network, and so its faults.
func (r rig) startWorker(site string) {
	r.Helper()
	client := r.container("client-" + site)
	r.docker("run", "--detach", "--name", worker(site), "--network", "container:"+client, "--volumes-from", client, "paxoscp",
		"paxoscp", "ycsb", "run", "--site", site, "--json", "--threads", "2", "--target", "4",
		"-P", economy, "-p", "readproportion=0", "-p", "operationcount=0", "-p", "maxexecutiontime=1800", "-p", "measurement.interval=1")
}

var progress = regexp.MustCompile(`(\d+) commits`)

func (r rig) commits(site string) (int, string) {
	out, _ := exec.Command("docker", "logs", "--tail=1", worker(site)).CombinedOutput()
	if match := progress.FindSubmatch(out); match != nil {
		n, _ := strconv.Atoi(string(match[1]))
		return n, string(out)
	}
	return 0, string(out)
}

// keepCommitting waits for more commits than could have been under way or unreported.
func (r rig) keepCommitting(sites ...string) {
	r.Helper()
	goal := map[string]int{}
	for _, site := range sites {
		n, _ := r.commits(site)
		goal[site] = n + 15
	}
	for _, site := range sites {
		r.eventually(func() error {
			if n, line := r.commits(site); n < goal[site] {
				return fmt.Errorf("%s does not reach %d commits: %s", site, goal[site], line)
			}
			return nil
		})
	}
}
