package hbasetest

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

// Admin drives an instance through HBase's own Java client, which it starts on
// first use. Its methods return once the work is done, fail the test on any
// error, and are for the test's own goroutine. A table is named [NAMESPACE:]TABLE.
type Admin struct {
	t         testing.TB
	zooKeeper string

	java       *exec.Cmd
	commands   io.Writer
	answers    *bufio.Reader
	complaints strings.Builder
}

// Cell is one version of a column.
type Cell struct {
	Row, Family, Qualifier string
	Timestamp              int64 // 0 in a put asks for the server's clock
	Value                  string
}

// Connect returns an Admin for the instance with that ZooKeeper address.
func Connect(t testing.TB, zooKeeper string) *Admin {
	a := &Admin{t: t, zooKeeper: zooKeeper}
	t.Cleanup(a.disconnect)
	return a
}

// ZooKeeper returns the instance's address.
func (a *Admin) ZooKeeper() string { return a.zooKeeper }

// URL returns the URL of a namespace, or of a table, on the instance.
func (a *Admin) URL(name string) string { return "hbase://" + a.zooKeeper + "/" + name }

// Flush writes the memstores of a namespace's tables to files.
func (a *Admin) Flush(namespace string) { a.do("flush", namespace) }

// MajorCompact flushes a namespace's tables and rewrites their files, which drops
// all that is deleted, expired or beyond a family's VERSIONS.
func (a *Admin) MajorCompact(namespace string) { a.do("compact", namespace) }

// Split splits each of a namespace's tables at a row key.
func (a *Admin) Split(namespace, row string) { a.do("split", namespace, row) }

// Move moves every region of a namespace's tables to another region server.
func (a *Admin) Move(namespace string) { a.do("move", namespace) }

// CreateTable creates a plain table that keeps three versions, and its namespace
// if need be, with a region boundary at each of splits.
func (a *Admin) CreateTable(table string, families []string, splits ...string) {
	a.do("create", append([]string{table, strings.Join(families, ",")}, splits...)...)
}

// TableChange is something that an operator does to a whole table.
type TableChange string

// The changes. Those that need a disabled table disable it first, and all but
// Disable and Drop leave it enabled.
const (
	Disable          TableChange = "disable"
	Enable           TableChange = "enable"
	Drop             TableChange = "drop"
	Recreate         TableChange = "recreate" // drop, and create with the same schema
	Truncate         TableChange = "truncate"
	TruncatePreserve TableChange = "truncate_preserve"
	Snapshot         TableChange = "snapshot"
	Restore          TableChange = "restore" // the table's Snapshot, which it uses up
)

// Change makes one change to all the tables at once.
func (a *Admin) Change(change TableChange, tables ...string) {
	a.do("tables", append([]string{string(change)}, tables...)...)
}

// Throttle gives a namespace a quota of requests a second. It needs
// [Options.Guarded], and region servers learn of it a moment after it returns.
func (a *Admin) Throttle(namespace string, requests int) {
	a.do("throttle", namespace, strconv.Itoa(requests))
}

// Grant replaces the rights of the user paxoscp on a table, or its global ones if
// that is empty, with some of "RWXCA". It needs [Options.Guarded].
func (a *Admin) Grant(table, rights string) { a.do("grant", table, rights) }

// FileMiB returns the size of a table's files.
func (a *Admin) FileMiB(table string) int {
	size, err := strconv.Atoi(a.do("size", table)[0])
	a.check(err)
	return size
}

// Alter changes one setting of a family, such as TTL.
func (a *Admin) Alter(table, family, setting, value string) {
	a.do("alter", table, family, setting, value)
}

// DropFamily deletes one of a table's families.
func (a *Admin) DropFamily(table, family string) { a.do("dropfamily", table, family) }

// Put writes cells.
func (a *Admin) Put(table string, cells ...Cell) {
	args := []string{table}
	for _, c := range cells {
		args = append(args, c.Row, c.Family, c.Qualifier, strconv.FormatInt(c.Timestamp, 10), c.Value)
	}
	a.do("put", args...)
}

// Read returns every version in a table, in HBase's order.
func (a *Admin) Read(table string) []Cell {
	var cells []Cell
	for words := a.do("read", table); len(words) > 0; words = words[5:] {
		timestamp, err := strconv.ParseInt(words[3], 10, 64)
		a.check(err)
		cells = append(cells, Cell{words[0], words[1], words[2], timestamp, words[4]})
	}
	return cells
}

// do exchanges one line each way: a word, then arguments as "x" and hex digits.
func (a *Admin) do(command string, args ...string) []string {
	a.t.Helper()
	a.connect()
	line := []byte(command)
	for _, arg := range args {
		line = hex.AppendEncode(append(line, " x"...), []byte(arg))
	}
	_, err := a.commands.Write(append(line, '\n'))
	a.check(err)
	answer, err := a.answers.ReadString('\n')
	if err == nil && !strings.HasPrefix(answer, "ok") {
		err = fmt.Errorf("unexpected answer %q", answer)
	}
	a.check(err)
	words := strings.Fields(answer)[1:]
	for i, word := range words {
		decoded, err := hex.DecodeString(word[1:])
		a.check(err)
		words[i] = string(decoded)
	}
	return words
}

func (a *Admin) connect() {
	if a.java != nil {
		return
	}
	java := exec.Command(inRepository(a.t, "scripts/hbase"), "java", inRepository(a.t, "internal/testkit/hbasetest/Tool.java"), a.zooKeeper)
	java.Env, java.Stderr = append(os.Environ(), shortRun), &a.complaints
	commands, err := java.StdinPipe()
	a.check(err)
	answers, err := java.StdoutPipe()
	a.check(err)
	a.check(java.Start())
	a.java, a.commands, a.answers = java, commands, bufio.NewReader(answers)
}

func (a *Admin) disconnect() {
	if a.java != nil {
		_ = a.java.Process.Kill()
		_ = a.java.Wait()
		a.java = nil
	}
}

func (a *Admin) check(err error) {
	a.t.Helper()
	if err != nil {
		a.disconnect()
		a.t.Fatalf("HBase's Java client: %v\n%s", err, &a.complaints)
	}
}
