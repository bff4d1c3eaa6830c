// Package stack spares a short-lived goroutine the cost of growing its stack.
//
// Go starts a goroutine with a small stack. Each time that runs out, it is doubled
// and every frame on it is adjusted, so growing is cheapest before the first deep call.
package stack

import "runtime"

// frameBytes does not fit in 8 KiB, and so asks for 16: the largest stack that Go
// hands out without a lock.
const frameBytes = 10 << 10

// Grow gives the calling goroutine at least 16 KiB of stack.
func Grow() { reserve(false) }

// reserve has a large frame, and is never asked to spend time on clearing it.
//
//go:noinline
func reserve(touch bool) {
	if touch {
		var frame [frameBytes]byte
		runtime.KeepAlive(&frame)
	}
}

// GrowLess gives the calling goroutine at least 8 KiB. It is for those of which thousands
// wait at once, since stacks count against the heap's limit.
func GrowLess() { reserveLess(false) }

//go:noinline
func reserveLess(touch bool) {
	if touch {
		var frame [frameBytes / 2]byte
		runtime.KeepAlive(&frame)
	}
}
