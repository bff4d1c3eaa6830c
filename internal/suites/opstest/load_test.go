package opstest

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/txclient"
)

var protocols = []txclient.Protocol{txclient.Leader, txclient.Paxos, txclient.PaxosCP}

// load keeps raising counters, one in a group of its own for each client. Any
// error fails the test, so each counter must end at its number of commits.
type load struct {
	t        *testing.T
	ctx      context.Context
	counters []*counter
	stopping atomic.Bool
	// outage lets a transaction fail as unavailable, which commits nothing.
	outage  atomic.Bool
	workers sync.WaitGroup
}

type counter struct {
	group   string
	commits atomic.Int64
}

// load starts a client for each protocol. They keep the cluster file of the moment.
func (r *rig) load(site string) *load {
	var clients []*txclient.Client
	for _, protocol := range protocols {
		clients = append(clients, r.client(site, txclient.WithProtocol(protocol)))
	}
	// On a busy machine, HBase may stall for longer than the timeout.
	return startLoad(r.ctx, r.T, r.urls != nil, clients...)
}

func startLoad(ctx context.Context, t *testing.T, outage bool, clients ...*txclient.Client) *load {
	ctx, cancel := context.WithCancel(ctx)
	l := &load{t: t, ctx: ctx}
	l.outage.Store(outage)
	for i, client := range clients {
		c := &counter{group: fmt.Sprint("counter-", i)}
		l.counters = append(l.counters, c)
		l.workers.Go(func() {
			for !l.stopping.Load() && peers.Sleep(ctx, 30*time.Millisecond) == nil {
				if err := client.Update(ctx, c.group, increment); err == nil {
					c.commits.Add(1)
				} else if ctx.Err() == nil && (!l.outage.Load() || !errors.Is(err, txclient.ErrUnavailable)) {
					t.Errorf("a commit in %s failed: %v", c.group, err)
					cancel()
				}
			}
		})
	}
	t.Cleanup(func() {
		cancel()
		l.workers.Wait()
	})
	l.advance()
	return l
}

func count(tx *txclient.Tx) (int64, error) {
	value, err := tx.Get("counter", "n")
	if errors.Is(err, txclient.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return strconv.ParseInt(string(value), 10, 64)
}

func increment(tx *txclient.Tx) error {
	n, err := count(tx)
	if err != nil {
		return err
	}
	return tx.Put("counter", "n", strconv.AppendInt(nil, n+1, 10))
}

// advance waits until every client has begun and committed further transactions.
func (l *load) advance() {
	l.t.Helper()
	for _, c := range l.counters {
		for goal := c.commits.Load() + 3; c.commits.Load() < goal; {
			if peers.Sleep(l.ctx, 10*time.Millisecond) != nil {
				l.t.Fatalf("commits in %s have stopped", c.group)
			}
		}
	}
}

// finish stops the load, and checks the counters through each of the clients.
func (l *load) finish(readers ...*txclient.Client) {
	l.t.Helper()
	l.advance()
	l.stopping.Store(true)
	l.workers.Wait()
	for i, reader := range readers {
		for _, c := range l.counters {
			var n int64
			err := reader.View(l.ctx, c.group, func(tx *txclient.Tx) (err error) {
				n, err = count(tx)
				return err
			})
			if err != nil || n != c.commits.Load() {
				l.t.Fatalf("reader %d: %s is at %d after %d commits (error %v)", i, c.group, n, c.commits.Load(), err)
			}
		}
	}
}

func rowKey(i int) string { return fmt.Sprintf("row%09d", i) }

// rowValue differs by row and round, and does not compress to nothing.
func rowValue(i, round, size int) []byte {
	value, x := make([]byte, size), uint64(i)<<20+uint64(round)+1
	for j := range value {
		x = x*6364136223846793005 + 1442695040888963407
		value[j] = byte(x >> 56)
	}
	return value
}

// table is a group of numbered rows with one attribute.
type table struct {
	group      string
	rows, size int
}

// write gives every row its value of a round.
func (d table) write(ctx context.Context, client *txclient.Client, round int) error {
	batch := min(2000, 256<<10/d.size)
	for first := 0; first < d.rows; first += batch {
		err := client.Update(ctx, d.group, func(tx *txclient.Tx) error {
			for i := first; i < min(first+batch, d.rows); i++ {
				if err := tx.Put(rowKey(i), "v", rowValue(i, round, d.size)); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// verify checks that the rows are those of a round.
func (d table) verify(ctx context.Context, client *txclient.Client, round int) error {
	return client.View(ctx, d.group, func(tx *txclient.Tx) error {
		i := 0
		for row, err := range tx.Scan("row", "rox", 0) {
			if err != nil {
				return err
			}
			if row.Key != rowKey(i) || string(row.Attrs["v"]) != string(rowValue(i, round, d.size)) {
				return fmt.Errorf("row %d is %q, or has not the value of round %d", i, row.Key, round)
			}
			i++
		}
		if i != d.rows {
			return fmt.Errorf("%d rows, want %d", i, d.rows)
		}
		return nil
	})
}
