package stack

import (
	"runtime"
	"runtime/debug"
	"testing"
	"unsafe"
)

// A compiler that saw through reserve would leave the stack to move in a deep call.
func TestStackDoesNotMoveAfterItHasGrown(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection may shrink it
	for kibibytes, grow := range map[int]func(){8: Grow, 4: GrowLess} {
		moved := make(chan bool)
		go func() {
			grow()
			var local byte
			before := uintptr(unsafe.Pointer(&local))
			descend(kibibytes)
			moved <- uintptr(unsafe.Pointer(&local)) != before
		}()
		if <-moved {
			t.Errorf("it moved within %d KiB", kibibytes)
		}
	}
}

// descend uses a KiB of stack for each level.
//
//go:noinline
func descend(levels int) {
	var frame [1 << 10]byte
	if levels > 1 {
		descend(levels - 1)
	}
	runtime.KeepAlive(&frame)
}
