package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

// The program is built as another module, which cannot see internal packages.
func TestReadmeProgramRunsFromOutsideTheModule(t *testing.T) {
	t.Parallel()
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	program := regexp.MustCompile("(?s)```go\n(package main.*?)```").FindStringSubmatch(readPage(t, filepath.Join(root, "README.md")))
	if program == nil {
		t.Fatal("the README has no program")
	}
	c := clitest.Start(t, "a", "b", "c")
	c.Run("put", "bank", "alice", "balance=100").Want(0)
	for name, content := range map[string]string{
		"main.go": program[1],
		"go.mod":  "module example.com/readme\n\ngo 1.26.0\n",
		"go.work": fmt.Sprintf("go 1.26.0\n\nuse .\nuse %q\n", root),
	} {
		if err := os.WriteFile(filepath.Join(c.Dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), "go", "run", ".")
	cmd.Dir = c.Dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	c.Run("get", "bank", "alice", "--site", "c").Want(0, "balance=70")
}
