// Package hbaselocal starts throwaway HBase instances on loopback, through the
// checkout's scripts/hbase.
//
// The instances are told which process owns them, and end with it even if it is killed.
package hbaselocal

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// ErrNoCheckout means that scripts/hbase was not found.
var ErrNoCheckout = errors.New("starting HBase needs scripts/hbase: run this inside a clone of paxoscp, " +
	"or give running instances with --store hbase://ZK/NAMESPACE")

// Instances is a set of running instances. They end with this process at the latest.
type Instances struct {
	// URLs has a store URL for each instance.
	URLs        []string
	script, dir string
}

// Start starts n instances with their data in dir, and passes the script's
// messages to note.
func Start(ctx context.Context, n int, dir string, note func(string)) (*Instances, error) {
	script, err := findScript()
	if err != nil {
		return nil, err
	}
	in := &Instances{script: script, dir: dir}
	out, err := in.run(ctx, note, "start", strconv.Itoa(n))
	in.URLs = strings.Fields(out)
	if err == nil && len(in.URLs) != n {
		err = fmt.Errorf("scripts/hbase printed %q in place of %d URLs", out, n)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting HBase: %w", err), in.Close())
	}
	return in, nil
}

// Close ends the instances and deletes their data.
func (in *Instances) Close() error {
	_, err := in.run(context.Background(), func(string) {}, "clean")
	return err
}

func (in *Instances) run(ctx context.Context, note func(string), args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, in.script, args...)
	// The JVMs' optimising compilers would take the cores for much of a short run.
	// The caller's environment comes later, and so overrides this.
	cmd.Env = append([]string{"PAXOSCP_HBASE_JAVA_OPTS=-XX:TieredStopAtLevel=1"}, os.Environ()...)
	cmd.Env = append(cmd.Env, "PAXOSCP_HBASE_DIR="+in.dir, "PAXOSCP_HBASE_OWNER="+strconv.Itoa(os.Getpid()),
		"PAXOSCP_HBASE_PORT=0", "PAXOSCP_HBASE_BIND=127.0.0.1", "PAXOSCP_HBASE_HOST=localhost", "PAXOSCP_HBASE_REGIONSERVERS=1")
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 5 * time.Second
	var out strings.Builder
	cmd.Stdout = &out
	messages, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return "", err
	}
	// Maven may outlive the script, and would hold the pipe open.
	defer context.AfterFunc(ctx, func() { messages.Close() })()
	var last string
	for lines := bufio.NewScanner(messages); lines.Scan(); note(last) {
		last = lines.Text()
	}
	if err := cmd.Wait(); ctx.Err() != nil {
		return "", ctx.Err()
	} else if err != nil {
		return "", fmt.Errorf("%s (%w)", last, err)
	}
	return out.String(), nil
}

var ourModule = regexp.MustCompile(`(?m)^module github\.com/paxoscp/paxoscp\s*$`)

// findScript looks upwards from the working folder, and then from the binary.
func findScript() (string, error) {
	wd, _ := os.Getwd()
	binary, _ := os.Executable()
	for _, dir := range []string{wd, filepath.Dir(binary)} {
		for ; filepath.IsAbs(dir); dir = filepath.Dir(dir) {
			// Another project may have a script of the same name.
			if module, _ := os.ReadFile(filepath.Join(dir, "go.mod")); ourModule.Match(module) {
				return filepath.Join(dir, "scripts", "hbase"), nil
			}
			if dir == filepath.Dir(dir) {
				break
			}
		}
	}
	return "", ErrNoCheckout
}
