// Package storetest is the conformance suite for the store contract. It covers
// all but what a crash keeps, which each implementation tests in its own way.
//
// [Run] takes a store through chosen cases and random ones, and compares what it
// reads with a plain model of what it wrote. It uses only the contract, so that the
// same suite judges every store.
package storetest

import (
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// The contract's limits.
const (
	maxGroup     = 256
	maxRecordKey = 512
	maxKey       = 4 << 10
	maxAttr      = 1 << 10
	maxValue     = 1 << 20
	maxEntry     = 5 << 20
	maxPosition  = store.Position(1<<62 - 1)
)

// awkward holds strings that an encoding is apt to confuse: prefixes of one
// another, and what might serve as a separator, escape or marker.
var awkward = []string{
	"", "\x00", "\x00\x00", "\x00\x01", "\x00\xff", "\x01", "\x01\x00", "\x02", "/", ":",
	"a", "a\x00", "a\x00\x00", "a\x00\x01", "a\x00\x01a", "a\x00\xff", "a\x01", "a/a", "aa", "a\xff",
	"d", "deleted", "r", "tombstone", "\xfe", "\xff", "\xff\x00", "\xff\xff",
}

// Run tests a store against the contract. It calls open once, for an empty
// store, and closes that store in its last subtest.
func Run(t *testing.T, open func(t *testing.T) store.Store) {
	s := open(t)
	for _, test := range []struct {
		name string
		run  func(fixture)
	}{
		{"Swap", testSwap},
		{"Slots", testSlots},
		{"RecordKeys", testRecordKeys},
		{"ConcurrentSwaps", testConcurrentSwaps},
		{"Entries", testEntries},
		{"Trim", testTrim},
		{"Windows", testWindows},
		{"RowTombstones", testRowTombstones},
		{"AwkwardBytes", testAwkwardBytes},
		{"Groups", testGroups},
		{"Ledgers", testLedgers},
		{"Limits", testLimits},
		{"Paging", testPaging},
		{"LongHistory", testLongHistory},
		{"ConcurrentWrites", testConcurrentWrites},
		{"Collect", testCollect},
		{"CollectBelowBase", testCollectBelowBase},
		{"CollectInSteps", testCollectInSteps},
		{"Random", testRandom},
		{"EndedContext", testEndedContext},
		{"Close", testClose},
	} {
		t.Run(test.name, func(t *testing.T) {
			test.run(fixture{T: t, store: s}.in(store.Group(test.name)))
		})
	}
}

// fixture is a subtest's view of one group, with a model of what it wrote there.
type fixture struct {
	*testing.T
	store store.Store
	group store.Group
	model *model
}

// in returns a fixture for a group that is still empty.
func (f fixture) in(group store.Group) fixture {
	f.group = group
	f.model = &model{}
	return f
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// noise returns n bytes that depend on n alone.
func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(b) // never fails
	return b
}

// everyCall calls each method once and returns the errors by method name.
func (f fixture) everyCall(ctx context.Context) map[string]error {
	s, key, errs := f.store, store.RecordKey(f.group), map[string]error{}
	_, errs["Load"] = s.Load(ctx, key)
	_, errs["LoadSlot"] = s.LoadSlot(ctx, key, 0)
	_, errs["Swap"] = s.Swap(ctx, key, 0, store.Change{Head: []byte("head")})
	errs["Append"] = s.Append(ctx, f.group, 1, [][]byte{[]byte("entry")})
	_, errs["Entries"] = s.Entries(ctx, f.group, 1, 1, 1)
	errs["Trim"] = s.Trim(ctx, f.group, 1)
	errs["Write"] = s.Write(ctx, f.group, []store.Version{put(2, "k", "a", "v")})
	_, errs["Get"] = s.Get(ctx, f.group, at(2), "k", []string{"a"})
	_, errs["Scan"] = s.Scan(ctx, f.group, at(2), store.Span{}, roomy)
	_, errs["Collect"] = s.Collect(ctx, f.group, at(1), "", 1)
	return errs
}

func testEndedContext(f fixture) {
	ctx, cancel := context.WithCancel(f.Context())
	cancel()
	returned := make(chan struct{})
	go func() {
		f.everyCall(ctx)
		close(returned)
	}()
	select {
	case <-returned:
	case <-time.After(time.Minute):
		f.Fatal("a call is still running a minute after its context ended")
	}
	for method, err := range f.everyCall(f.Context()) {
		if err != nil {
			f.Errorf("%s, after calls that were given up: %v", method, err)
		}
	}
}

func testClose(f fixture) {
	f.must(f.store.Close())
	for method, err := range f.everyCall(f.Context()) {
		if err == nil {
			f.Errorf("%s succeeded after Close", method)
		}
	}
}
