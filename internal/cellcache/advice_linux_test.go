package cellcache

import (
	"bytes"
	"runtime"
	"testing"
)

func TestReleaseGivesBackItsPagesAndNoOthers(t *testing.T) {
	owner, ones := new(chunks), bytes.Repeat([]byte{1}, 3*chunkSize)
	arena := newArena(owner, len(ones))
	copy(arena, ones)
	release(arena[chunkSize:][:chunkSize])
	if clear(ones[chunkSize:][:chunkSize]); !bytes.Equal(arena, ones) {
		t.Errorf("%d of %d bytes are gone; want %d", bytes.Count(arena, []byte{0}), len(arena), chunkSize)
	}
	runtime.KeepAlive(owner)
}
