package memstore

import (
	"time"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Hang returns a hook that holds a call until its caller gives up, or until
// released is closed. The call then runs, however old it is.
func Hang(released <-chan struct{}) func(Op) error {
	return func(op Op) error {
		select {
		case <-released:
			return nil
		case <-op.Done:
			return ErrInjected
		}
	}
}

// Crawl returns a hook that delays each call.
func Crawl(delay time.Duration) func(Op) error {
	return func(op Op) error { return op.wait(delay) }
}

// Throttle returns a hook for a store with a quota. A call takes so long for each
// entry or version that it writes, and so a large batch outlasts its caller's
// deadline and fails, however often it is tried.
func Throttle(perItem time.Duration) func(Op) error {
	return func(op Op) error { return op.wait(time.Duration(op.Items) * perItem) }
}

func (op Op) wait(delay time.Duration) error {
	// In virtual time, timers that are due at once can crash the race detector.
	if delay <= 0 {
		return nil
	}
	select {
	case <-time.After(delay):
		return nil
	case <-op.Done:
		return ErrInjected
	}
}

// Observer is told of changes at the moment when they reach a disk, late ones
// too. Its methods run under the disk's lock, and must not use the disk.
type Observer interface {
	Swapped(key store.RecordKey, head []byte)
	Appended(group store.Group, at store.Position, entry []byte)
}

// Observe sets the disk's one observer.
func (d *Disk) Observe(o Observer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.observer = o
}
