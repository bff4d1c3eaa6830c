package rpc

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"time"
)

const (
	// connectTimeout bounds a dial, and a whole question to ZooKeeper.
	connectTimeout = 10 * time.Second
	// replyTimeout is how long a server may keep a call before it counts as frozen.
	replyTimeout = 15 * time.Second
	// faultPatience is how long a broken connection or an unknown exception is retried.
	faultPatience = 5 * time.Second
	// transitPatience is how long a live HBase may say "not now": it starts, is
	// busy, or moves or splits a region.
	transitPatience = 30 * time.Second
)

var (
	// ErrClosed is the error of calls to a closed client.
	ErrClosed = errors.New("the HBase client is closed")

	errFrozen    = fmt.Errorf("no reply in %v; is it frozen or overloaded?", replyTimeout)
	errBacklog   = errors.New("too many calls are waiting")
	errInTransit = errors.New("no server has the region; is the table disabled?")
	errNoZnode   = errors.New("HBase is not running there, or uses another znode")
	errHalted    = errors.New("the server ended a scan early")
)

// exception is what a server threw.
type exception struct {
	class      string // without its package
	text       string
	doNotRetry bool // sent only when a whole call fails
}

func (e *exception) Error() string {
	quoted := strconv.Quote(e.class + ": " + e.text)
	return quoted[1 : len(quoted)-1]
}

func threw(err error, class string) bool {
	e, ok := errors.AsType[*exception](err)
	return ok && e.class == class
}

// LacksFamily reports whether a call failed because its table has no such family.
func LacksFamily(err error) bool { return threw(err, "NoSuchColumnFamilyException") }

// Denied reports whether a call failed because the user lacks the right.
func Denied(err error) bool { return threw(err, "AccessDeniedException") }

// at names the server that an error came from.
func at(addr string, err error) error {
	return fmt.Errorf("HBase at %s: %w", addr, err)
}

// remedy is what to do about an error.
type remedy struct {
	patience time.Duration // for retries
	relocate bool          // the region may be elsewhere now
}

func remedyFor(err error) remedy {
	if e, ok := errors.AsType[*exception](err); ok {
		return e.remedy()
	}
	if _, ok := errors.AsType[*quorumError](err); ok && !errors.Is(err, errNoZnode) {
		return remedy{}
	}
	if e, ok := errors.AsType[*net.DNSError](err); ok && !e.IsTemporary {
		return remedy{relocate: true}
	}
	if _, ok := errors.AsType[*brokenError](err); ok {
		if errors.Is(err, errFrozen) || errors.Is(err, errMalformed) || errors.Is(err, context.DeadlineExceeded) {
			return remedy{relocate: true}
		}
		return remedy{faultPatience, true}
	}
	switch {
	case errors.Is(err, errInTransit), errors.Is(err, errNewNamespace):
		return remedy{transitPatience, true}
	case errors.Is(err, errNoZnode), errors.Is(err, errHalted):
		return remedy{faultPatience, true}
	}
	return remedy{}
}

func (e *exception) remedy() remedy {
	switch e.class {
	case "NotServingRegionException", "RegionMovedException", "RegionOpeningException",
		"RegionServerStoppedException", "RegionServerAbortedException", "ServerNotRunningYetException",
		"PleaseHoldException", "MasterNotRunningException", "MasterStoppedException":
		return remedy{transitPatience, true}
	case "CallQueueTooBigException", "CallDroppedException", "RegionTooBusyException", throttled,
		"MultiActionResultTooLarge", "TimeoutIOException",
		// These end a scanner, and a new one goes on from the last cell.
		"UnknownScannerException", "ScannerResetException", "OutOfOrderScannerNextException", "LeaseException":
		return remedy{patience: transitPatience}
	case "DoNotRetryIOException", "AccessDeniedException", "NoSuchColumnFamilyException",
		"FailedSanityCheckException", "RowTooBigException", "SpaceLimitingException":
		return remedy{}
	}
	if e.doNotRetry {
		return remedy{}
	}
	return remedy{faultPatience, true}
}

// backoff paces the retries of one call. The zero value is ready.
type backoff struct {
	since time.Time
	delay time.Duration
}

// wait returns nil when it is time to try again after err, or else the error to give up with.
func (b *backoff) wait(ctx context.Context, c *Client, err error) error {
	if b.delay == 0 {
		b.since, b.delay = time.Now(), 4*time.Millisecond
	}
	left := remedyFor(err).patience - time.Since(b.since)
	if left <= 0 {
		return err
	}
	c.log.WithError(err).Debug("retrying an HBase call")
	timer := time.NewTimer(min(c.quota.observe(err), left) + b.delay/2 + rand.N(b.delay/2))
	defer timer.Stop()
	b.delay = min(2*b.delay, 500*time.Millisecond)
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w (%w)", err, ctx.Err())
	case <-c.life.Done():
		return ErrClosed
	}
}

// retry repeats an attempt that is safe to repeat.
func (c *Client) retry(ctx context.Context, attempt func() error) error {
	var b backoff
	for {
		if err := c.usable(ctx); err != nil {
			return err
		}
		err := attempt()
		if err == nil {
			return nil
		}
		if err = b.wait(ctx, c, err); err != nil {
			return err
		}
	}
}

func (c *Client) usable(ctx context.Context) error {
	if c.life.Err() != nil {
		return ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return at(c.quorum.String(), err)
	}
	return nil
}
