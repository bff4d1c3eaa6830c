//go:build unix

package embedded

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestMoreTablesThanOpenFiles(t *testing.T) {
	const dirVariable, rows, limit = "EMBEDDED_TEST_LIMITED_DIR", 60, 48
	if dir := os.Getenv(dirVariable); dir != "" {
		must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: limit, Max: limit}))
		s := openOn(t, vfs.Default, dir)
		// Pebble closes a table in the background, so a read may find none free yet.
		eventually(t, "a whole read", func() bool {
			err := readBack(t.Context(), s, rows)
			if !outOfFiles(err) {
				must(t, err)
			}
			return err == nil
		})
		return
	}
	dir := t.TempDir()
	opts := smallOptions(vfs.Default)
	for level := range opts.Levels {
		opts.Levels[level].BlockSize, opts.TargetFileSizes[level] = 1, 1
	}
	s, err := open(dir, opts)
	must(t, err)
	commitThrough(t, s, rows)
	must(t, s.db.Flush())
	must(t, s.Close())
	if tables, _ := filepath.Glob(filepath.Join(dir, "*.sst")); len(tables) < limit {
		t.Fatalf("only %d tables", len(tables))
	}
	limited := exec.Command(os.Args[0], "-test.run=^TestMoreTablesThanOpenFiles$")
	limited.Env = append(os.Environ(), dirVariable+"="+dir)
	if out, err := limited.CombinedOutput(); err != nil {
		t.Fatalf("with %d open files: %v\n%s", limit, err, out)
	}
}

func TestLogReservesLittleAtFirst(t *testing.T) {
	dir := t.TempDir()
	commitThrough(t, openOn(t, vfs.Default, dir), 1)
	var stat syscall.Stat_t
	must(t, syscall.Stat(fileIn(t, dir, "*.log"), &stat))
	if taken := stat.Blocks * 512; taken > maxWALStep {
		t.Errorf("the log of one commit takes %d KiB", taken>>10)
	}
}
