package javatest

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

const scripts = "../../../scripts"

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// classPath returns the client's jar with HBase's own client.
func classPath(t *testing.T) string {
	jar := os.Getenv("PAXOSCP_TEST_JAR")
	if jar == "" {
		const advice = "this test needs the Java client: run scripts/java build, and set PAXOSCP_TEST_JAR to the full path of txclient/java/target/paxoscp-hbase.jar"
		if os.Getenv("CI") == "true" {
			t.Fatal(advice)
		}
		t.Skip(advice)
	}
	must(os.Stat(jar))(t)
	script := exec.Command(scripts+"/hbase", "classpath")
	script.Stderr = t.Output()
	return must(filepath.Abs(jar))(t) + ":" + strings.TrimSpace(string(must(script.Output())(t)))
}

// tellers is a running Tellers.java.
type tellers struct {
	t       *testing.T
	process *clitest.Process
	journal string
}

func startTellers(t *testing.T, classPath, token string, endpoints []string) *tellers {
	shell := clitest.NewShell(t)
	shell.Binary = "java"
	if home := os.Getenv("JAVA_HOME"); home != "" {
		shell.Binary = filepath.Join(home, "bin", "java")
	}
	journal, tokenFile := filepath.Join(shell.Dir, "journal.jsonl"), filepath.Join(shell.Dir, "token")
	if err := os.WriteFile(tokenFile, []byte(token), 0o600); err != nil {
		t.Fatal(err)
	}
	must(os.Stat("Tellers.java"))(t) // so that go test's cache notices a change
	process := shell.Spawn(append([]string{
		// The quick compiler and the simple collector leave the processors to the sites.
		"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC",
		"--add-opens=java.base/java.nio=ALL-UNNAMED", // or HBase's client logs a stack trace
		"-Dlog4j2.configurationFile=" + must(filepath.Abs(scripts+"/hbase.d/log4j2.properties"))(t),
		"-cp", classPath, must(filepath.Abs("Tellers.java"))(t), journal, tokenFile,
	}, endpoints...)...)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("log of the tellers:\n%.16000s", process.Stderr())
		}
	})
	return &tellers{t, process, journal}
}

// commits returns each teller's count. It ends the test once any call has failed.
func (b *tellers) commits() map[string]int {
	b.t.Helper()
	var counts struct {
		Failures int
		Commits  map[string]int
	}
	answer := b.process.Ask("")
	if err := json.Unmarshal([]byte(answer), &counts); err != nil || len(counts.Commits) == 0 {
		b.t.Fatalf("the tellers answered %q: %v", answer, err)
	}
	if counts.Failures > 0 {
		b.t.Fatalf("%d calls failed or ended unknown, though a majority was up", counts.Failures)
	}
	return counts.Commits
}

// awaitCommits returns once every teller has committed calls that began after this one.
func (b *tellers) awaitCommits(when string) {
	b.t.Helper()
	const more = 3 // the first may be under way
	for teller, before := range b.commits() {
		clitest.Eventually(b.t, "commits of "+teller+" "+when, func() bool { return b.commits()[teller] >= before+more })
	}
}

// stop lets the calls under way end, and returns all attempts.
func (b *tellers) stop() journal {
	b.t.Helper()
	b.process.Stdin.Close()
	b.process.Wait().Want(0)
	file := must(os.Open(b.journal))(b.t)
	defer file.Close()
	var all journal
	for lines := json.NewDecoder(file); lines.More(); {
		var a attempt
		if err := lines.Decode(&a); err != nil {
			b.t.Fatal(err)
		}
		all = append(all, a)
	}
	return all
}
