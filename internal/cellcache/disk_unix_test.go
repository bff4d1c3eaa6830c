//go:build linux || darwin

package cellcache

import (
	"errors"
	"os"
	"syscall"
	"testing"
)

// Spill's goroutine outlives it, and so may still ask while the file is closed.
func TestFreeSpaceNeverUsesAClosedDescriptor(t *testing.T) {
	f, err := os.CreateTemp(t.TempDir(), "")
	if err != nil {
		t.Fatal(err)
	}
	if free, err := freeBytes(f); free == 0 || err != nil {
		t.Fatalf("got %d, %v", free, err)
	}
	go f.Close()
	for err == nil {
		_, err = freeBytes(f)
	}
	if errors.Is(err, syscall.EBADF) {
		t.Errorf("the kernel was given the descriptor: %v", err)
	}
}
