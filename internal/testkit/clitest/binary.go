// Package clitest runs the real paxoscp binary for tests: single commands, and
// clusters of serve processes that can be killed, frozen, wiped and restarted.
//
// It builds the binary once per test process, unless PAXOSCP_TEST_BINARY names
// one. A package that uses it calls [Main] from its TestMain.
package clitest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// buildDir is set once the binary was built.
var buildDir string

var build = sync.OnceValues(func() (path string, err error) {
	if path := os.Getenv("PAXOSCP_TEST_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	if buildDir, err = os.MkdirTemp("", "paxoscp-clitest-"); err != nil {
		return "", err
	}
	path = filepath.Join(buildDir, "paxoscp")
	out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, "github.com/paxoscp/paxoscp/cmd/paxoscp").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building paxoscp: %w\n%s", err, out)
	}
	return path, nil
})

// Binary returns the path of paxoscp.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Main runs a package's tests, and then removes the binary that they built.
func Main(m *testing.M) {
	m.Run()
	if buildDir != "" {
		os.RemoveAll(buildDir)
	}
}
