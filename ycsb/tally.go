package ycsb

import (
	"errors"
	"math"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb/internal/workload"
)

const (
	// maxDoubts bounds the unknown outcomes that are kept to be settled.
	maxDoubts = 1 << 16
	// entryMemory is how many combined entries are remembered at least. An
	// entry's transactions all end at about the same time.
	entryMemory = 1 << 16
	// maxRound also takes the transactions with more promotions than that.
	maxRound = 255
)

// outcome is how one transaction ended.
type outcome struct {
	txclient.Result
	// other is the result in the second group, if there is one.
	other  txclient.Result
	err    error
	absent int
	// ready is when its last operation returned.
	due, begun, ready, ended time.Time
}

type entry struct {
	group    string
	position txclient.Position
}

type doubt struct {
	group string
	id    txclient.ID
}

// tally is a run's record. go-ycsb has only one for the whole process.
type tally struct {
	mu sync.Mutex
	// result holds the counters, and in Round.MeanMS a sum.
	result                   Result
	commit, service, latency histogram
	operations               map[string]*histogram
	entries, olderEntries    map[entry]bool
	doubts                   []doubt
	// failing counts the transactions since the last commit or abort.
	failing int64
}

// add records an outcome, and returns how many in a row have had no answer.
func (t *tally) add(txn workload.Txn, o outcome) int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, name := &t.result, string(txn.Kind)
	t.failing++
	switch {
	case o.err == nil:
		r.Commits = r.Commits + 1
		r.NotFound = r.NotFound + int64(o.absent)
		round := t.answered(o)
		round.Commits++
		round.MeanMS += o.ended.Sub(o.begun).Seconds() * 1000
		t.commit.add(o.ended.Sub(o.ready))
		t.service.add(o.ended.Sub(o.begun))
		t.latency.add(o.ended.Sub(o.due))
		if o.Combined {
			t.combined(entry{txn.Group, o.Position})
		}
		if o.other.Combined {
			t.combined(entry{txn.Other, o.other.Position})
		}
		if txn.Other != "" {
			r.Across++
		}
	case errors.Is(o.err, txclient.ErrUnknownOutcome):
		r.Unknown = r.Unknown + 1
		name = name + "_UNKNOWN"
		if len(t.doubts) < maxDoubts {
			t.doubts = append(t.doubts, doubt{txn.Group, o.ID})
		}
	case errors.Is(o.err, txclient.ErrConflict):
		r.Aborts = r.Aborts + 1
		name = name + "_ABORT"
		t.answered(o).Aborts++
	default:
		r.Errors = r.Errors + 1
		name = name + "_ERROR"
		if r.FirstError == "" {
			r.FirstError = o.err.Error()
		}
	}
	if t.operations[name] == nil {
		t.operations[name] = new(histogram)
	}
	t.operations[name].add(o.ended.Sub(o.due))
	return t.failing
}

func (t *tally) answered(o outcome) *Round {
	t.failing = 0
	i := min(o.Promotions, maxRound)
	for len(t.result.Rounds) <= i {
		t.result.Rounds = append(t.result.Rounds, Round{})
	}
	return &t.result.Rounds[i]
}

func (t *tally) combined(e entry) {
	if t.entries[e] || t.olderEntries[e] {
		return
	}
	if t.entries == nil || len(t.entries) == entryMemory {
		t.entries, t.olderEntries = map[entry]bool{}, t.entries
	}
	t.entries[e] = true
	t.result.Combinations++
}

// settle takes the answer of Client.Outcome for one doubt.
func (t *tally) settle(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case err == nil:
		t.result.Commits++
	case errors.Is(err, txclient.ErrConflict):
		t.result.Aborts++
	default:
		return
	}
	t.result.Unknown--
	t.result.Settled++
}

func (t *tally) counts() Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.result.Counts
}

func (t *tally) summary() *Result {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.result
	r.Rounds = append([]Round{}, r.Rounds...)
	for i, round := range r.Rounds {
		r.Rounds[i].MeanMS = math.Round(round.MeanMS/float64(max(round.Commits, 1))*1000) / 1000
	}
	r.CommitMS = t.commit.summary()
	r.ServiceMS = t.service.summary()
	r.LatencyMS = t.latency.summary()
	r.Operations = map[string]Latency{}
	for name, h := range t.operations {
		r.Operations[name] = h.summary()
	}
	return &r
}

// histogram holds microseconds, up to a day.
type histogram struct{ hdr *hdrhistogram.Histogram }

func (h *histogram) add(d time.Duration) {
	const day = 24 * time.Hour
	if h.hdr == nil {
		h.hdr = hdrhistogram.New(1, day.Microseconds(), 3)
	}
	_ = h.hdr.RecordValue(min(max(d, 0), day).Microseconds()) // fails only out of range
}

func (h *histogram) summary() Latency {
	if h.hdr == nil {
		return Latency{}
	}
	at := func(percentile float64) float64 { return float64(h.hdr.ValueAtQuantile(percentile)) / 1000 }
	return Latency{
		Count: h.hdr.TotalCount(), Mean: math.Round(h.hdr.Mean()) / 1000, Min: float64(h.hdr.Min()) / 1000, Max: float64(h.hdr.Max()) / 1000,
		P50: at(50), P90: at(90), P95: at(95), P99: at(99), P999: at(99.9), P9999: at(99.99),
	}
}
