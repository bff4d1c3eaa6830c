package daemon

import (
	"bytes"
	"io"
	"sync"
	"time"
)

const (
	queueBytes = 256 << 10
	// flushTime is how long Flush waits for all lines, and then again for the last
	// tailBytes of them.
	flushTime = time.Second
	tailBytes = 4 << 10
)

// Queue writes lines in the background, so that its writers never wait and never
// fail. When it is full the oldest lines go, since the newest say why a process ended.
// It counts those and the ones that the output refused, and reports them in their place.
type Queue struct {
	out    io.Writer
	report func(lost int) []byte
	// torn is set while the output ends in part of a line. Only drain uses it.
	torn bool

	mu    sync.Mutex
	lines [][]byte
	bytes int
	lost  int
	// drained is nil unless drain runs, and is closed when that ends.
	drained chan struct{}
}

// NewQueue returns a queue for out. Report words the line about lost lines.
func NewQueue(out io.Writer, report func(lost int) []byte) *Queue {
	return &Queue{out: out, report: report}
}

// Write queues one line.
func (q *Queue) Write(line []byte) (int, error) {
	if len(line) == 0 {
		return 0, nil
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lines = append(q.lines, bytes.Clone(line))
	q.bytes += len(line)
	q.trim(queueBytes)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
	return len(line), nil
}

// Flush waits until the lines are written, for at most two seconds. A slow reader
// gets the last ones.
func (q *Queue) Flush() {
	for _, keep := range []int{queueBytes, tailBytes} {
		q.mu.Lock()
		q.trim(keep)
		drained := q.drained
		q.mu.Unlock()
		if drained == nil {
			return
		}
		select {
		case <-drained:
		case <-time.After(flushTime):
		}
	}
}

// trim drops the oldest lines beyond a size, but never the newest. It needs q.mu.
func (q *Queue) trim(size int) {
	for q.bytes > size && len(q.lines) > 1 {
		q.pop()
		q.lost++
	}
}

// pop needs q.mu.
func (q *Queue) pop() []byte {
	line := q.lines[0]
	q.lines[0] = nil
	q.lines = q.lines[1:]
	q.bytes -= len(line)
	return line
}

// drain tries each line once, so an output that fails costs no more than one that works.
func (q *Queue) drain() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.lines) > 0 {
		line, lost := q.pop(), q.lost
		q.lost = 0
		q.mu.Unlock()
		if lost > 0 && q.send(q.report(lost)) {
			lost = 0
		}
		if !q.send(line) {
			lost++
		}
		q.mu.Lock()
		q.lost += lost
	}
	close(q.drained)
	q.drained = nil
}

// send reports whether the output took the whole line.
func (q *Queue) send(line []byte) bool {
	if q.torn {
		line = append([]byte{'\n'}, line...)
	}
	n, err := q.out.Write(line)
	if n > 0 {
		q.torn = err != nil && line[n-1] != '\n'
	}
	return err == nil
}
