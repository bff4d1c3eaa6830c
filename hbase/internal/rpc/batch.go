package rpc

import (
	"context"
	"errors"
	"sync"

	"github.com/paxoscp/paxoscp/hbase/internal/pb"
)

const (
	// laneWidth is how many batches a lane has in flight. With two, one large
	// read or slow fsync does not hold up all the rest.
	laneWidth = 2

	maxQueuedJobs  = 1 << 16
	maxQueuedBytes = 512 << 20
)

// job is one caller's actions on one region: a get, or some mutations.
type job struct {
	actions []*pb.Action
	block   []byte
	size    int
	// key, if not empty, lets callers with the same key share the job while it is unsent.
	key     string
	waiters int // guarded by the lane

	done  chan struct{} // closed once the fields below are set
	cells []Cell
	err   error
}

func (j *job) finish(err error) {
	j.err = err
	close(j.done)
}

// lane turns concurrent jobs for one region into Multi calls. A job that finds
// room is sent at once; the others gather until a batch returns. So batches grow
// with the load, and no timer delays a lone caller.
//
// Only unsent jobs are shared, so every read starts after all its callers did.
type lane struct {
	mu      sync.Mutex
	queue   []*job
	bytes   int
	unsent  map[string]*job
	senders int
}

func (l *lane) do(ctx context.Context, c *Client, r *region, j *job) ([]Cell, error) {
	l.mu.Lock()
	switch twin := l.unsent[j.key]; {
	case twin != nil:
		j = twin
	case len(l.queue) >= maxQueuedJobs || l.bytes >= maxQueuedBytes:
		l.mu.Unlock()
		return nil, at(r.addr, errBacklog)
	default:
		l.push(j)
		if l.senders < laneWidth {
			l.senders++
			go l.drain(c, r)
		}
	}
	j.waiters++
	l.mu.Unlock()

	select {
	case <-j.done:
		return j.cells, j.err
	case <-ctx.Done():
		l.mu.Lock()
		j.waiters--
		l.mu.Unlock()
		return nil, at(r.addr, ctx.Err())
	}
}

func (l *lane) push(j *job) {
	j.done = make(chan struct{})
	l.queue = append(l.queue, j)
	l.bytes += j.size
	if j.key != "" {
		if l.unsent == nil {
			l.unsent = map[string]*job{}
		}
		l.unsent[j.key] = j
	}
}

// take returns the next batch, without the jobs that nobody waits for any more.
// When there is none, the sender must stop.
func (l *lane) take(maxActions int) (batch []*job, actions int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for size := 0; len(l.queue) > 0 && actions < maxActions && size < maxBatchBytes; {
		j := l.queue[0]
		l.queue[0], l.queue = nil, l.queue[1:]
		l.bytes -= j.size
		delete(l.unsent, j.key)
		if j.waiters > 0 {
			batch = append(batch, j)
			actions += len(j.actions)
			size += j.size
		}
	}
	if batch == nil {
		l.senders--
	}
	return batch, actions
}

func (l *lane) drain(c *Client, r *region) {
	var frozen error
	for {
		batch, actions := l.take(c.quota.batchActions())
		if batch == nil {
			return
		}
		var results []result
		// Jobs that queued behind a frozen server have waited long enough.
		err := frozen
		if err == nil {
			err = r.observe(c.serverOf(r).call(context.Background(), multiRequest(r.name, batch), func(answer reply) (err error) {
				results, err = decodeMulti(answer, actions)
				return err
			}))
		}
		if errors.Is(err, errFrozen) {
			frozen = err
		}
		for _, j := range batch {
			if err != nil {
				j.finish(err)
				continue
			}
			j.cells = results[0].cells
			j.finish(firstFailure(r, results[:len(j.actions)]))
			results = results[len(j.actions):]
		}
	}
}

func firstFailure(r *region, results []result) error {
	for _, outcome := range results {
		if outcome.exception != nil {
			return at(r.addr, outcome.exception)
		}
	}
	return nil
}

// share is the cells of a write that go to one region in one job.
type share struct {
	region *region
	cells  []Cell
	rows   int // each run of cells in one row is an action
	size   int
}

// divide splits cells by region, and into jobs of bounded size.
func (l *layout) divide(cells []Cell, maxRows int) ([]*share, error) {
	var shares []*share
	filling := map[*region]*share{}
	for _, cell := range cells {
		r, err := l.find(cell.Row)
		if err != nil {
			return nil, err
		}
		s := filling[r]
		if s == nil || len(s.cells) >= maxBatchActions || s.rows >= maxRows || s.size >= maxBatchBytes {
			s = &share{region: r}
			filling[r] = s
			shares = append(shares, s)
		}
		if len(s.cells) == 0 || s.cells[len(s.cells)-1].Row != cell.Row {
			s.rows++
		}
		s.cells = append(s.cells, cell)
		s.size += cell.size()
	}
	return shares, nil
}

// job makes one mutation of each run of cells in the same row. None is empty,
// which matters: a delete that names no cells removes its whole row.
func (s *share) job(op Op) *job {
	j := &job{block: make([]byte, 0, s.size), size: s.size}
	first := 0
	for i := range s.cells {
		j.block = appendCell(j.block, &s.cells[i], op)
		if row := s.cells[i].Row; i+1 == len(s.cells) || s.cells[i+1].Row != row {
			j.actions = append(j.actions, &pb.Action{Mutation: mutation(op, row, i+1-first)})
			first = i + 1
		}
	}
	return j
}
