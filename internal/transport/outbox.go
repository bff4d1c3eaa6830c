package transport

import "slices"

// fifo is a queue that reuses its memory.
type fifo[T any] struct {
	slots []T
	head  int
}

func (q *fifo[T]) len() int   { return len(q.slots) - q.head }
func (q *fifo[T]) items() []T { return q.slots[q.head:] }
func (q *fifo[T]) front() *T  { return &q.slots[q.head] }

func (q *fifo[T]) push(v T) {
	if len(q.slots) == cap(q.slots) && q.head > len(q.slots)/2 {
		q.slots, q.head = slices.Delete(q.slots, 0, q.head), 0
	}
	q.slots = append(q.slots, v)
}

func (q *fifo[T]) pop() T {
	var zero T
	v := q.slots[q.head]
	q.slots[q.head] = zero
	q.head++
	if q.head == len(q.slots) {
		q.slots, q.head = q.slots[:0], 0
	}
	return v
}

// pieceQueue is a queue that skips what is no longer wanted.
type pieceQueue struct{ fifo[piece] }

func (q *pieceQueue) ready() bool {
	for q.len() > 0 && !q.front().wanted() {
		q.pop()
	}
	return q.len() > 0
}

// push keeps a blocked queue from filling up with the pieces of ended calls.
func (q *pieceQueue) push(p piece) {
	if len(q.slots) == cap(q.slots) {
		kept := slices.DeleteFunc(q.slots, func(p piece) bool { return p.msg == nil || !p.wanted() })
		q.slots, q.head = slices.Grow(kept, len(kept)), 0
	}
	q.fifo.push(p)
}

// outbox orders what a channel has yet to send.
type outbox struct {
	probe  pieceQueue // goes out whatever the window says
	small  pieceQueue
	resend pieceQueue // lost chunks
	// lanes holds the next chunk of each large message. Lanes take turns.
	lanes [laneCount]pieceQueue
	busy  uint16 // a bit for each lane that may hold something
	turn  Lane
}

func (o *outbox) add(m *message) {
	if m.large() {
		o.lanes[m.lane].push(piece{msg: m})
		o.busy |= 1 << m.lane
	} else {
		o.small.push(piece{msg: m})
	}
}

func (o *outbox) addLost(p piece) {
	if p.msg.large() {
		o.resend.push(p)
	} else {
		o.small.push(p)
	}
}

// next returns the queue whose front piece goes next, or nil.
func (o *outbox) next(small, large bool) *pieceQueue {
	switch {
	case o.probe.ready():
		return &o.probe
	case small && o.small.ready():
		return &o.small
	case !large:
		return nil
	case o.resend.ready():
		return &o.resend
	}
	for ; o.busy != 0; o.turn = (o.turn + 1) % laneCount {
		if o.busy&(1<<o.turn) != 0 && o.lanes[o.turn].ready() {
			return &o.lanes[o.turn]
		}
		o.busy &^= 1 << o.turn
	}
	return nil
}

// advance moves past the front piece of the queue that next returned.
func (o *outbox) advance(q *pieceQueue) {
	if q == &o.lanes[o.turn] {
		o.turn = (o.turn + 1) % laneCount
		if p := q.front(); p.index+1 < chunkCount(len(p.msg.body)) {
			p.index++
			return
		}
	}
	q.pop()
}
