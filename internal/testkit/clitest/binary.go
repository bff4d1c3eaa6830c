// Package clitest runs the real paxoscp binary for tests: single commands, and
// clusters of serve processes that can be killed, frozen, wiped and restarted.
//
// It builds the binary once per test process, unless PAXOSCP_TEST_BINARY names
// one, and likewise that of the released commit, unless PAXOSCP_TEST_RELEASED
// does. A package that uses it calls [Main] from its TestMain.
package clitest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

var errNoHistory = errors.New("this test builds the released commit, so it needs git and a clone with its history: git fetch --unshallow")

var (
	// packageDir is read before any test can change the working directory.
	packageDir, _ = os.Getwd()

	current  = &binary{variable: "PAXOSCP_TEST_BINARY", source: func(string) (string, error) { return packageDir, nil }}
	released = &binary{variable: "PAXOSCP_TEST_RELEASED", source: unpackReleased}
)

// Binary returns the path of paxoscp.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := current.get()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// ReleasedBinary returns the path of paxoscp as it was released, built from git's
// history. Without that it skips the test, or with CI=true fails it.
func ReleasedBinary(t testing.TB) string {
	t.Helper()
	path, err := released.get()
	if errors.Is(err, errNoHistory) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Main runs a package's tests, and then removes the binaries that they built.
func Main(m *testing.M) {
	m.Run()
	for _, b := range []*binary{current, released} {
		if b.dir != "" {
			os.RemoveAll(b.dir)
		}
	}
}

// binary is one version of paxoscp, which is built on first use.
type binary struct {
	// variable may name a binary to use instead.
	variable string
	// source returns a folder of the module to build. It may write below dir.
	source func(dir string) (string, error)

	once      sync.Once
	dir, path string
	err       error
}

func (b *binary) get() (string, error) {
	b.once.Do(func() { b.path, b.err = b.build() })
	return b.path, b.err
}

func (b *binary) build() (path string, err error) {
	if path := os.Getenv(b.variable); path != "" {
		return filepath.Abs(path)
	}
	if b.dir, err = os.MkdirTemp("", "paxoscp-clitest-"); err != nil {
		return "", err
	}
	source, err := b.source(b.dir)
	if err != nil {
		return "", err
	}
	path = filepath.Join(b.dir, "paxoscp")
	_, err = runIn(source, "go", "build", "-buildvcs=false", "-o", path, "github.com/paxoscp/paxoscp/cmd/paxoscp")
	return path, err
}

// unpackReleased copies to dir the files of the commit that scripts/released names.
func unpackReleased(dir string) (string, error) {
	root, err := runIn(packageDir, "git", "rev-parse", "--show-toplevel")
	if err != nil {
		return "", errors.Join(errNoHistory, err)
	}
	commit, err := os.ReadFile(filepath.Join(root, "scripts", "released"))
	if err != nil {
		return "", err
	}
	archive := filepath.Join(dir, "source.tar")
	if _, err := runIn(root, "git", "archive", "--output", archive, strings.TrimSpace(string(commit))); err != nil {
		return "", errors.Join(errNoHistory, err)
	}
	_, err = runIn(dir, "tar", "-xf", archive)
	return dir, err
}

// runIn runs a tool in a folder, and returns what it printed.
func runIn(dir, tool string, args ...string) (string, error) {
	cmd := exec.Command(tool, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return strings.TrimSpace(string(out)), nil
}
