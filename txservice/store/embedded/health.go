package embedded

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/txservice/store"
)

const (
	// minPause is the first pause after a failed flush or compaction.
	minPause = 100 * time.Millisecond
	// maxWritePause bounds the time for which no table is begun after a job failed to write.
	maxWritePause = 10 * time.Second
	// maxReadPause bounds the delay of failing reads after a job failed otherwise.
	// It is short because a caller's read that fails is delayed too.
	maxReadPause = 2 * time.Second
	// warningInterval is the least time between two warnings.
	warningInterval = time.Minute
	// abandonAfter is how long Open and Close wait for Pebble once the store has stopped.
	abandonAfter = 3 * time.Second
)

// health decides what becomes of a store whose disk fails it.
//
// A store can stop, once and for good: because it is damaged or was moved, or
// because the disk failed at a point where Pebble cannot take it. Every call then
// returns the cause, and [guardFS] lets nothing more reach the disk.
type health struct {
	home *home
	log  logrus.FieldLogger

	stopOnce sync.Once
	cause    atomic.Pointer[error]
	stopped  chan struct{}

	running  atomic.Bool // from the end of Open to the start of Close
	exitOnce sync.Once
	// excisions counts the calls and flushes that are cutting tables.
	excisions atomic.Int32
	// life ends when the store stops, or starts to close.
	life    context.Context
	endLife context.CancelFunc

	// tableUnwritten is set from a failed write of a table until its job has failed.
	tableUnwritten        atomic.Bool
	writePause, readPause backoff

	mu       sync.Mutex
	warnedAt time.Time
	readErr  error // the last one of the disk
	flushErr error // that of the last flush
}

func newHealth(home *home, log logrus.FieldLogger) *health {
	h := &health{home: home, log: log, stopped: make(chan struct{})}
	h.writePause.limit = maxWritePause
	h.readPause.limit = maxReadPause
	h.life, h.endLife = context.WithCancel(context.Background())
	return h
}

// err returns why the store has stopped, or nil.
func (h *health) err() error {
	if cause := h.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// stop keeps the first cause. It records damage in the directory, since the next
// start might not come across it.
func (h *health) stop(cause error) {
	h.stopOnce.Do(func() {
		if errors.Is(cause, store.ErrDamaged) && h.home.moved() {
			cause = errMoved // the files that seem lost are whole elsewhere
		}
		h.cause.Store(&cause)
		close(h.stopped)
		h.endLife()
		if !errors.Is(cause, store.ErrDamaged) {
			return
		}
		if err := h.home.markDamaged(cause); err != nil {
			h.log.WithError(err).Errorf("store %q is damaged and cannot be marked so; do not start a service on it again", h.home.dir)
		}
	})
}

func (h *health) beginClosing() {
	h.running.Store(false)
	h.endLife()
}

// await runs Pebble's Open or Close, and leaves it behind if it has not ended soon
// after the store has stopped. Both may wait for a flush. A flush that cannot
// write ends once the store stops, but one that cannot read a table never does.
func (h *health) await(step func() error) error {
	done := make(chan error, 1)
	go func() { done <- step() }()
	select {
	case err := <-done:
		return err
	case <-h.stopped:
	}
	select {
	case err := <-done:
		return err
	case <-time.After(abandonAfter):
		return h.err()
	}
}

// writeFailed takes an error of the disk, and returns the one for Pebble.
func (h *health) writeFailed(kind fileKind, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		h.stop(damagef("its directory was removed: %v", err))
		return nil
	case kind == tableFile:
		// Pebble gives up the flush or compaction, and jobFailed hears of it.
		h.tableUnwritten.Store(true)
	case !h.running.Load():
		h.stop(withFix(err))
		return nil
	default:
		// Pebble cannot go on without its log or its manifest, and would panic.
		h.exit(err)
	}
	return err
}

// exit ends the process with one line.
func (h *health) exit(err error) {
	h.exitOnce.Do(func() {
		h.log.Fatalf("store %q cannot go on, and has kept all that it acknowledged: %v, then start the service again", h.home.dir, withFix(err))
	})
}

// blockUnreadable takes the error of a read of a table. If that read was an
// excision's, Pebble takes it for the end of the table and drops the rest, so
// the result must not reach the disk.
func (h *health) blockUnreadable(err error) {
	if h.excisions.Load() == 0 {
		return
	}
	h.stop(withFix(err))
	if h.running.Load() && !errors.Is(h.err(), store.ErrDamaged) {
		h.exit(err)
	}
}

// readFailed notes an error of the disk, as opposed to one in what it holds.
func (h *health) readFailed(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.readErr = err
}

// explainOpen says why Pebble's files could not be opened. Many of Pebble's
// complaints about their contents are not marked as corruption, so whatever the
// disk or a foreign marker did not cause counts as damage.
func (h *health) explainOpen(err error) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.err() != nil:
		return h.err()
	case h.readErr != nil:
		return withFix(h.readErr)
	case errors.Is(err, store.ErrDamaged), errors.As(err, new(markerError)):
		return err
	}
	return damagef("%v", err)
}

// check stops the store if err shows damage.
func (h *health) check(err error) {
	switch {
	case err == nil:
	case errors.Is(err, store.ErrDamaged):
		h.stop(err)
	case pebble.IsCorruptionError(err):
		h.stop(damagef("%v", err))
	}
}

func (h *health) corruptTable(path string, cause error) {
	h.stop(damagef("table %s: %v", h.home.disk.PathBase(path), cause))
}

// jobFailed takes the error of a flush, a compaction or another of Pebble's
// background jobs, which Pebble starts again as soon as this returns.
func (h *health) jobFailed(err error) {
	h.check(err)
	if !h.running.Load() && h.failedAFlush(err) {
		h.stop(withFix(err)) // Open or Close may be waiting for it
	}
	h.warn("cannot flush or compact, and keeps trying", err)
	if h.tableUnwritten.Swap(false) {
		h.writePause.lengthen()
	} else {
		h.readPause.lengthen()
	}
	// Pebble may hold its main lock here, so the long pauses are left to the next
	// try's use of the disk. This one is for jobs that fail before that.
	time.Sleep(minPause)
}

func (h *health) flushBegan(info pebble.FlushInfo) {
	if info.Ingest { // the store ingests nothing but excisions
		h.excisions.Add(1)
	}
}

// flushEnded comes before jobFailed, which is not told what kind of job it was.
func (h *health) flushEnded(info pebble.FlushInfo) {
	if info.Ingest {
		h.excisions.Add(-1)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.flushErr = info.Err
}

func (h *health) failedAFlush(err error) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return errors.Is(err, h.flushErr)
}

// awaitRetry sits out a pause after a failed job.
func (h *health) awaitRetry(pause *backoff) { h.sleep(pause.left()) }

// sleep ends early, and returns false, if the store stops or closes.
func (h *health) sleep(d time.Duration) bool {
	select {
	case <-h.life.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// warn logs a fault that may pass, unless one was logged lately.
func (h *health) warn(what string, err error) {
	h.mu.Lock()
	due := h.err() == nil && time.Since(h.warnedAt) >= warningInterval
	if due {
		h.warnedAt = time.Now()
	}
	h.mu.Unlock()
	if due {
		h.log.WithError(withFix(err)).Warnf("store %q %s", h.home.dir, what)
	}
}

// callError returns what a call must report in place of its own err. Once the
// store has stopped, not even a success can be trusted.
func (h *health) callError(err error) error {
	h.check(err)
	if cause := h.err(); cause != nil {
		return fmt.Errorf("store %q: %w", h.home.dir, cause)
	}
	if err != nil {
		return withFix(err)
	}
	return nil
}
