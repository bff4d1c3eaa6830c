package transport

import "time"

const (
	// ackDelay is the longest that an acknowledgement waits for a datagram to ride on.
	ackDelay = 2 * time.Millisecond
	// timerSlack allows for coarse timers at both ends.
	timerSlack = 2 * time.Millisecond
	// firstResend stands in until a round trip has been measured.
	firstResend = 200 * time.Millisecond
)

// roundTrip estimates the network's round trip in the manner of RFC 6298.
type roundTrip struct {
	known                       bool
	smoothed, deviation, latest time.Duration
}

func (r *roundTrip) add(sample time.Duration) {
	r.latest = sample
	if !r.known {
		r.known = true
		r.smoothed = sample
		r.deviation = sample / 4
		return
	}
	r.deviation += ((r.smoothed - sample).Abs() - r.deviation) / 4
	r.smoothed += (sample - r.smoothed) / 8
}

// resendAfter is how long a datagram may go without any acknowledgement.
func (r *roundTrip) resendAfter() time.Duration {
	if !r.known {
		return firstResend
	}
	return r.smoothed + 4*r.deviation + ackDelay + timerSlack
}

// lostAfter is the age at which a datagram that a later one overtook is lost.
func (r *roundTrip) lostAfter() time.Duration {
	if !r.known {
		return firstResend
	}
	return max(r.smoothed, r.latest) + max(r.smoothed/8, 4*r.deviation, time.Millisecond)
}

// Sizes of the send window, in bytes.
const (
	minWindow   = 32 * maxDatagram
	firstWindow = 128 * maxDatagram
	maxWindow   = 2048 * maxDatagram
)

// sendWindow limits the bytes in flight. Light loss does not shrink it, or a
// long, lossy link would crawl; heavy loss means that some buffer overflows.
type sendWindow struct {
	size        int
	acked, lost int  // bytes in this round
	filled      bool // the window held something back in this round
}

// settle records the fate of a datagram, and resizes once per window of them.
func (w *sendWindow) settle(bytes int, lost bool) {
	if lost {
		w.lost += bytes
	} else {
		w.acked += bytes
	}
	total := w.acked + w.lost
	if total < w.size {
		return
	}
	switch {
	case w.lost > total/5:
		w.size = max(w.size/2, minWindow)
	case w.lost <= total/10 && w.filled:
		w.size = min(w.size*2, maxWindow)
	}
	*w = sendWindow{size: w.size}
}
