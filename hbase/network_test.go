package hbase

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// lossyNetwork lets a chosen call reach HBase, and breaks the connection when its reply arrives.
type lossyNetwork struct {
	method    string
	countdown atomic.Int32 // calls of the method until the chosen one
	lost      atomic.Int32
}

func (n *lossyNetwork) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return &lossyConn{Conn: conn, network: n}, nil
}

type lossyConn struct {
	net.Conn
	network *lossyNetwork
	doomed  atomic.Bool
}

func (c *lossyConn) Write(b []byte) (int, error) {
	if bytes.Contains(b, []byte(c.network.method)) && c.network.countdown.Add(-1) == 0 {
		c.doomed.Store(true)
	}
	return c.Conn.Write(b)
}

func (c *lossyConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if n > 0 && c.doomed.Load() {
		c.network.lost.Add(1)
		return 0, io.ErrUnexpectedEOF
	}
	return n, err
}

func TestSwapAppliedReplyLost(t *testing.T) {
	t.Parallel()
	network := &lossyNetwork{method: "Mutate"}
	// Without stamps, the only conditional puts are the swaps.
	s, ctx := unguarded(mustOpen(t, hbasetest.Shared(t), network.dial)), t.Context()
	for revision := range store.Revision(3) {
		vote := fmt.Append(nil, "vote ", revision)
		network.countdown.Store(1)
		swapped, err := s.Swap(ctx, "acceptor", revision, store.Change{Head: vote, Slots: []store.SlotValue{{Slot: 1, Value: vote}}})
		must(t, err)
		equal(t, "the resent swap applied", swapped, false)
		record, err := s.Load(ctx, "acceptor")
		must(t, err)
		equal(t, "record", record, store.Record{Revision: revision + 1, Head: vote})
		slot, err := s.LoadSlot(ctx, "acceptor", 1)
		must(t, err)
		equal(t, "slot", slot, vote)
	}
	equal(t, "lost replies", network.lost.Load(), 3)
}

func TestScanReplyLost(t *testing.T) {
	t.Parallel()
	network := &lossyNetwork{method: "Scan"}
	s := mustOpen(t, hbasetest.Shared(t), network.dial)
	// Rows of 1.5 MiB, so that replies end in mid-row as well as between rows.
	var versions []store.Version
	var want []store.Cell
	for i := range 36 {
		v := put(1, fmt.Sprint("row", i/6), fmt.Sprint("attr", i%6), strings.Repeat(string(rune('A'+i)), 256<<10))
		versions, want = append(versions, v), append(want, store.Cell{Key: v.Key, Attr: v.Attr, Value: v.Value})
	}
	must(t, s.Write(t.Context(), "g", versions))
	for reply := int32(1); reply <= 4; reply++ {
		for _, rows := range []int{4, 100} {
			network.lost.Store(0)
			network.countdown.Store(reply)
			equal(t, "cells", scanAll(t, s, 1, store.Span{}, store.Limit{Rows: rows, Bytes: 64 << 20}), want)
			equal(t, "lost replies", network.lost.Load(), 1)
		}
	}
}

// A resumed collection that met a cell's newest version twice would take it for an older one.
func TestCollectReplyLost(t *testing.T) {
	t.Parallel()
	network := &lossyNetwork{method: "Scan"}
	s := mustOpen(t, hbasetest.Shared(t), network.dial)
	const attrs, positions = 1000, 3
	key := strings.Repeat("k", 2000)
	var versions []store.Version
	for i := range attrs * positions {
		versions = append(versions, put(store.Position(1+i/attrs), key, fmt.Sprint(i%attrs), fmt.Sprint(1+i/attrs)))
	}
	must(t, s.Write(t.Context(), "g", versions))
	network.countdown.Store(2)
	sweep, err := s.Collect(t.Context(), "g", store.Window{At: positions}, "", 10)
	must(t, err)
	equal(t, "lost replies", network.lost.Load(), 1)
	equal(t, "sweep", sweep, store.Sweep{Rows: 1, Removed: attrs * (positions - 1)})
	cells := scanAll(t, s, positions, store.Span{}, store.Limit{Rows: 1, Bytes: 1 << 20})
	equal(t, "cells", len(cells), attrs)
	for _, cell := range cells {
		equal(t, "value", string(cell.Value), fmt.Sprint(positions))
	}
}

func TestAdvertisedNameDoesNotResolve(t *testing.T) {
	t.Parallel()
	var advertised atomic.Value
	zooKeeper := hbasetest.ZooKeeper(t, 0)
	_, err := open(t.Context(), hbasetest.Shared(t), nil, func(ctx context.Context, network, addr string) (net.Conn, error) {
		if addr == zooKeeper {
			return new(net.Dialer).DialContext(ctx, network, addr)
		}
		if advertised.Swap(addr) != nil {
			t.Error("the name was tried again")
		}
		return nil, &net.OpError{Op: "dial", Net: network, Err: &net.DNSError{Err: "no such host", IsNotFound: true}}
	})
	mentions(t, err, fmt.Sprint(advertised.Load()), "must resolve")
}

func TestOneLiveZooKeeperIsEnough(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	url := strings.Replace(hbasetest.Shared(t), "//", "//"+silent.Addr().String()+",", 1)
	_, err = mustOpen(t, url, nil).Load(t.Context(), "key")
	must(t, err)
}

func TestWrongZnode(t *testing.T) {
	t.Parallel()
	_, err := Open(t.Context(), hbasetest.Shared(t)+"?znode=/elsewhere", nil)
	mentions(t, err, hbasetest.ZooKeeper(t, 0), "no znode /elsewhere/master")
}
