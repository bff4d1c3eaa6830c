package rpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase/internal/pb"
)

// scripted is a client of one region, whose server's side the test plays.
type scripted struct {
	*testing.T
	client *Client
	server net.Conn
}

func newScripted(t *testing.T) scripted {
	near, far := net.Pipe()
	c := New(Config{Log: logrus.New(), Dial: func(context.Context, string, string) (net.Conn, error) { return near, nil }})
	t.Cleanup(c.Close)
	l := &layout{ready: make(chan struct{})}
	l.regions = []*region{{name: "r", addr: "server:1", layout: l}}
	close(l.ready)
	c.layouts[TableName{}] = l
	return scripted{t, c, far}
}

func (s scripted) get(ctx context.Context, row string) error {
	_, err := s.client.Get(ctx, TableName{}, Get{Row: row})
	return err
}

// expect reads a Multi of so many actions, and returns the function that answers it.
func (s scripted) expect(actions int) func() {
	s.Helper()
	frame, err := readFrame(s.server)
	must(s.T, err)
	first, rest, err := cutDelimited(frame)
	must(s.T, err)
	param, _, err := cutDelimited(rest)
	must(s.T, err)
	var header pb.RequestHeader
	var multi pb.MultiRequest
	must(s.T, errors.Join(decode(first, &header), decode(param, &multi)))
	var indexes []uint32
	for _, action := range multi.RegionAction[0].Action {
		indexes = append(indexes, action.GetIndex())
	}
	if len(indexes) != actions {
		s.Fatalf("got %d actions, want %d", len(indexes), actions)
	}
	return func() {
		answer := replyFrame(callID(header.GetCallId()), multiReply(0, indexes...), nil)
		if _, err := s.server.Write(append([]byte{0, 0, 0, byte(len(answer))}, answer...)); err != nil {
			s.Fatal(err)
		}
	}
}

func TestReadsCoalesceWithoutATimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := newScripted(t), time.Now()
		var callers sync.WaitGroup
		get := func(row string) {
			callers.Go(func() {
				if err := s.get(t.Context(), row); err != nil {
					t.Error(err)
				}
			})
			synctest.Wait()
		}
		get("hot")
		if _, err := io.CopyN(io.Discard, s.server, int64(len(greeting(clientService)))); err != nil {
			t.Fatal(err)
		}
		first := s.expect(1)
		// A read that was already sent may miss a write, so this one does not join it.
		get("hot")
		second := s.expect(1)

		for i := range 100 {
			get("hot")
			get(fmt.Sprint(i % 5))
		}
		ctx, cancel := context.WithCancel(t.Context())
		callers.Go(func() { _ = s.get(ctx, "abandoned") })
		synctest.Wait()
		cancel()
		synctest.Wait()

		first()
		s.expect(6)()
		second()
		callers.Wait()
		if waited := time.Since(start); waited != 0 {
			t.Errorf("callers waited %v for a timer", waited)
		}
	})
}

func TestFrozenServerFailsQueuedCallsToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := newScripted(t), time.Now()
		var callers sync.WaitGroup
		for i := range 5 * maxBatchActions {
			callers.Go(func() {
				if err := s.get(t.Context(), fmt.Sprint(i)); !errors.Is(err, errFrozen) {
					t.Errorf("got %v", err)
				}
			})
		}
		callers.Wait()
		if waited := time.Since(start); waited != replyTimeout {
			t.Errorf("callers waited %v, not %v", waited, replyTimeout)
		}
	})
}
