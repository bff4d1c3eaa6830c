package hbasetest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// Options configures a private instance.
type Options struct {
	// RegionServers is 1 by default. [Admin.Move] needs 2.
	RegionServers int
	// Guarded turns on quotas and access control. The user paxoscp starts with
	// the rights that a store needs.
	Guarded bool
}

const guardedSettings = `<configuration>
<property><name>hbase.quota.enabled</name><value>true</value></property>
<property><name>hbase.quota.refresh.period</name><value>200</value></property>
<property><name>hbase.security.authorization</name><value>true</value></property>
<property><name>hbase.coprocessor.master.classes</name><value>org.apache.hadoop.hbase.security.access.AccessController</value></property>
<property><name>hbase.coprocessor.region.classes</name><value>org.apache.hadoop.hbase.security.access.AccessController</value></property>
</configuration>`

// Instance is a private HBase, which ends with its test.
type Instance struct {
	*Admin
	env []string
}

// Start returns once a new instance serves, which takes some ten seconds.
func Start(t testing.TB, options Options) *Instance {
	t.Helper()
	ZooKeeper(t, 0) // to skip with the other HBase tests
	dir := t.TempDir()
	in := &Instance{Admin: Connect(t, ""), env: append(os.Environ(), shortRun,
		"PAXOSCP_HBASE_DIR="+dir,
		"PAXOSCP_HBASE_PORT=0",
		"PAXOSCP_HBASE_BIND=127.0.0.1",
		"PAXOSCP_HBASE_HOST=localhost",
		"PAXOSCP_HBASE_OWNER="+strconv.Itoa(os.Getpid()),
		"PAXOSCP_HBASE_REGIONSERVERS="+strconv.Itoa(max(options.RegionServers, 1)))}
	t.Cleanup(func() {
		if log, err := os.ReadFile(filepath.Join(dir, "1", "log")); err == nil && t.Failed() {
			t.Logf("HBase logged:\n%.20000s", log)
		}
		in.script("clean")
	})
	if options.Guarded {
		in.check(os.Mkdir(filepath.Join(dir, "1"), 0o700))
		in.check(os.WriteFile(filepath.Join(dir, "1", "settings.xml"), []byte(guardedSettings), 0o600))
	}
	in.script("start")
	in.zooKeeper = in.script("zookeepers")
	if options.Guarded {
		in.Grant("", "RWCA")
	}
	return in
}

// Kill ends the instance with SIGKILL.
func (in *Instance) Kill() {
	in.disconnect()
	in.script("kill", "1")
}

// Restart stops the instance if it runs, and returns once it serves its old data at its old URL.
func (in *Instance) Restart() {
	in.disconnect()
	in.script("restart", "1")
}

// Pause freezes the instance with SIGSTOP. It survives two minutes of that.
func (in *Instance) Pause() { in.script("pause", "1") }

// Resume undoes Pause.
func (in *Instance) Resume() { in.script("resume", "1") }

func (in *Instance) script(args ...string) string {
	in.t.Helper()
	var complaints strings.Builder
	cmd := exec.Command(inRepository(in.t, "scripts/hbase"), args...)
	cmd.Env, cmd.Stderr = in.env, &complaints
	out, err := cmd.Output()
	if err != nil {
		in.t.Fatalf("scripts/hbase %s: %v\n%s", strings.Join(args, " "), err, &complaints)
	}
	return strings.TrimSpace(string(out))
}
