package txservice_test

import (
	"maps"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// requestsAt returns a request of each kind that names a position.
func requestsAt(p txlog.Position) map[string]wire.Request {
	lead, value := paxos.Lead{Ballot: paxos.Ballot{Round: 5}, Site: "b"}, scenario.Entry(txlog.Chain{})
	return map[string]wire.Request{
		"begin":    {Begin: &wire.Begin{Min: p, Confirm: true}},
		"get":      {Read: &wire.Read{At: p, From: txlog.Cell{Key: "x"}, Attrs: []string{scenario.Attr}}},
		"scan":     {Read: &wire.Read{At: p, OrLater: true, Rows: math.MaxInt, Hold: true}},
		"check":    {Check: &wire.Check{At: p, Through: p}},
		"commit":   {Commit: &wire.Commit{Tx: scenario.Blind(txlog.Chain{Position: p}, "y", "1")}},
		"forward":  {Commit: &wire.Commit{Forwarded: true, Through: p}},
		"outcome":  {Outcome: &wire.Outcome{ID: txlog.ID{Begin: p}}},
		"prepare":  {Prepare: &wire.Prepare{Epoch: 1, Lead: lead, Position: p}},
		"accept":   {Accept: &wire.Accept{Epoch: 1, Lead: lead, Position: p, Value: value}},
		"notice":   {Accept: &wire.Accept{Lead: lead, Chosen: p}},
		"learn":    {Learn: &wire.Learn{Position: p, Hash: value.Hash, Value: value}},
		"fetch":    {Fetch: &wire.Fetch{Position: p}},
		"log":      {Log: &wire.Log{From: p, Bytes: math.MaxInt}},
		"progress": {Progress: &wire.Progress{Want: p, Chain: true}},
	}
}

// A client that outlives its cluster names positions that the new one never had.
func TestFarPositionDoesNotPadTheLog(t *testing.T) {
	for name, req := range requestsAt(1000) {
		t.Run(name, func(t *testing.T) {
			scenario.Run(t, scenario.Layout{}, func(c *scenario.Cluster) {
				client := c.Client("a", txclient.PaxosCP)
				client.Set("x", "1")
				_, _ = c.Call("a", req) // an answer or a refusal
				time.Sleep(3 * scenario.Timeout)
				if at := client.Set("x", "2").Position; at != 2 {
					c.T.Fatalf("the next commit is at position %d", at)
				}
			})
		})
	}
}

func handle(c *scenario.Cluster, request []byte) *wire.Reply {
	c.T.Helper()
	reply := new(wire.Reply)
	c.Must(codec.Unmarshal(c.Service("a0").Handle(c.Context(), request), reply))
	return reply
}

func TestWrongRequestIsInvalidAndChangesNothing(t *testing.T) {
	scenario.Run(t, scenario.Layout{Sites: 1}, func(c *scenario.Cluster) {
		c.Client("a", txclient.Leader).Set("x", "1")
		const g = scenario.Group
		for want, req := range map[string]wire.Request{
			"unknown request": {Group: g},
			"257 bytes":       {Group: txlog.Group(strings.Repeat("g", 257)), Begin: &wire.Begin{}},
			"no group":        {Group: "unused", Progress: &wire.Progress{}},
			"beyond the end":  {Group: g, Begin: &wire.Begin{Min: 2}},
			"malformed read":  {Group: g, Read: &wire.Read{Attrs: []string{"b", "a"}}},
			"malformed":       {Groups: &wire.Groups{From: txlog.Group(strings.Repeat("g", 40000))}},
			"starts at":       {Group: g, Log: &wire.Log{}},
			"is no entry":     {Group: g, Accept: &wire.Accept{Epoch: 1, Position: 2}},
			"kind of write":   {Group: g, Commit: &wire.Commit{Tx: txlog.Tx{Writes: []txlog.Write{{Kind: 9}}}}},
			"out of order":    {Group: g, Check: &wire.Check{Reads: txlog.ReadSet{Ranges: []txlog.Range{{From: "b", To: "a"}}}}},
		} {
			if got := handle(c, codec.Marshal(&req)).Error; got == nil || got.Code != wire.Invalid || !strings.Contains(got.Message, want) {
				c.T.Errorf("got %+v, want %q", got, want)
			}
		}
		if got := handle(c, []byte{0xff}).Error; got == nil || got.Code != wire.Invalid {
			c.T.Errorf("bytes that are no request gave %+v", got)
		}
		if tip := c.Converge(); tip.Position != 1 {
			c.T.Errorf("the log ends at %d", tip.Position)
		}
	})
}

// Whoever has the cluster's key can corrupt a log, so this asks only that the
// service answers in time, stays up and keeps its memory in bounds.
func FuzzHandle(f *testing.F) {
	sites := &txlog.Membership{Epoch: 2, Members: []txlog.Member{{Voter: txlog.Voter{Site: "b"}, Addresses: []string{"b0:7000"}}}}
	seeds := []wire.Request{
		{Hello: &wire.Hello{Since: &wire.Cursor{}}}, {Groups: &wire.Groups{Confirm: true}}, {Aborted: true},
		{Collect: &wire.Collect{}}, {Collect: &wire.Collect{Keep: -1}}, {Migrate: &wire.Migrate{Alone: true}},
		{ChangeSites: &wire.ChangeSites{To: &wire.Sites{Members: *sites, Changing: true}}},
		{Commit: &wire.Commit{Tx: txlog.Tx{Sites: sites}}},
		{Commit: &wire.Commit{Tx: txlog.Tx{Sites: &txlog.Membership{Epoch: 2}}}},
	}
	for _, p := range []txlog.Position{0, 2, math.MaxUint64} {
		requests := requestsAt(p)
		for _, name := range slices.Sorted(maps.Keys(requests)) {
			seeds = append(seeds, requests[name])
		}
	}
	for _, req := range seeds {
		req.Group = scenario.Group
		f.Add(codec.Marshal(&req))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		scenario.Run(t, scenario.Layout{Sites: 1}, func(c *scenario.Cluster) {
			c.Client("a", txclient.Leader).Set("x", "1")
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			start := time.Now()
			reply := handle(c, request)
			if took := time.Since(start); took > 3*scenario.Timeout {
				c.T.Errorf("the answer took %v", took)
			}
			if req := new(wire.Request); reply.Error == nil && (codec.Unmarshal(request, req) != nil || reflect.DeepEqual(req, new(wire.Request))) {
				c.T.Errorf("got %+v for no request", reply)
			}
			time.Sleep(3 * scenario.Timeout)
			runtime.ReadMemStats(&after)
			if used := after.TotalAlloc - before.TotalAlloc; used > uint64(32<<20+1000*len(request)) {
				c.T.Errorf("%d bytes of request took %d of memory", len(request), used)
			}
			c.Must(c.Service("a0").Close())
		})
	})
}
