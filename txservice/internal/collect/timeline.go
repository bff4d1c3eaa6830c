package collect

import (
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

const (
	// samplesPerHistory is how finely a timeline dates the log.
	samplesPerHistory = 32
	maxSamples        = 4 * samplesPerHistory
)

// timeline records when this process saw a group's log reach a position. It goes
// by the monotonic clock, so it tells an entry's age however wrong the time of day
// is, here or at the entry's proposer.
type timeline struct {
	// samples rise in all their fields. The first is from when the group opened.
	samples []sample
}

type sample struct {
	at       time.Time
	position txlog.Position
	// bytes is the size of the entries seen up to there.
	bytes int64
}

// note takes a sample if the tip has moved, and the last is at least a gap old.
func (t *timeline) note(now time.Time, tip txlog.Position, bytes int64, gap time.Duration) {
	if n := len(t.samples); n > 0 && (t.samples[n-1].position == tip || now.Sub(t.samples[n-1].at) < gap) {
		return
	}
	if len(t.samples) == maxSamples {
		t.samples = slices.Delete(t.samples, 1, 2)
	}
	t.samples = append(t.samples, sample{now, tip, bytes})
}

// around brackets the end of the log as it was at a moment: all up to low had been
// seen by then, and nothing above high. It reports false, with a low of 0, for a
// moment before the first sample.
func (t *timeline) around(moment time.Time, tip txlog.Position) (low, high txlog.Position, known bool) {
	for _, s := range t.samples {
		if s.at.After(moment) {
			return low, s.position, known
		}
		low, known = s.position, true
	}
	return low, tip, known
}

// bytesThrough returns about how many bytes of entries were seen up to p.
func (t *timeline) bytesThrough(p txlog.Position) int64 {
	var bytes int64
	for _, s := range t.samples {
		if s.position <= p {
			bytes = s.bytes
		}
	}
	return bytes
}

// forget drops the samples that say nothing of p or later positions.
func (t *timeline) forget(p txlog.Position) {
	first := 0
	for first+1 < len(t.samples) && t.samples[first+1].position <= p {
		first++
	}
	if first > 0 {
		t.samples = slices.Clone(t.samples[first:])
	}
}

// firstPassed returns when the log was first seen beyond p, or now if it has not been.
func (t *timeline) firstPassed(p txlog.Position) time.Time {
	for _, s := range t.samples {
		if s.position > p {
			return s.at
		}
	}
	return time.Now()
}

// thinned returns a copy with the last sample, and others that lie a gap apart.
func (t *timeline) thinned(gap time.Duration) timeline {
	var kept []sample
	for i, s := range t.samples {
		if i == 0 || i == len(t.samples)-1 || s.at.Sub(kept[len(kept)-1].at) >= gap {
			kept = append(kept, s)
		}
	}
	return timeline{kept}
}
