package admin

import (
	"bufio"
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// loggedWrite is a write of the log, with a hash in place of its value.
type loggedWrite struct {
	txlog.Cell
	kind txlog.WriteKind
	at   txlog.Position
	// serial orders the writes of a log.
	serial uint64
	sum    uint64
}

var valueSeed = maphash.MakeSeed()

func sumOf(value []byte) uint64 { return maphash.Bytes(valueSeed, value) }

// comparePlaces orders writes as a scan does, with a row's tombstone first.
func comparePlaces(a, b *loggedWrite) int {
	if order := strings.Compare(a.Key, b.Key); order != 0 {
		return order
	}
	switch aRow, bRow := a.kind == txlog.DeleteRow, b.kind == txlog.DeleteRow; {
	case aRow && bRow:
		return 0
	case aRow:
		return -1
	case bRow:
		return 1
	}
	return strings.Compare(a.Attr, b.Attr)
}

// compareWrites puts the last write to each place first.
func compareWrites(a, b *loggedWrite) int {
	if order := comparePlaces(a, b); order != 0 {
		return order
	}
	return cmp.Compare(b.serial, a.serial)
}

// writeSorter turns a log's writes into the last write to each place, in order
// of place. What does not fit in memory goes to a temporary file in sorted runs,
// which are then merged.
type writeSorter struct {
	memory int
	held   []*loggedWrite
	size   int
	serial uint64

	file *os.File
	ends []int64 // of the runs in the file

	runs runHeap
	last *loggedWrite
}

func (s *writeSorter) add(e *LogEntry) error {
	const overhead = 96
	for i := range e.Entry.Txs {
		for _, w := range e.Entry.Txs[i].Writes {
			s.serial++
			s.held = append(s.held, &loggedWrite{txlog.Cell{Key: w.Key, Attr: w.Attr}, w.Kind, e.Position, s.serial, sumOf(w.Value)})
			s.size += overhead + len(w.Key) + len(w.Attr)
		}
	}
	if s.size <= s.memory {
		return nil
	}
	if err := s.spill(); err != nil {
		return fmt.Errorf("sorting the log's writes: %w; set TMPDIR to a folder with room", err)
	}
	return nil
}

func (s *writeSorter) sortHeld() {
	slices.SortFunc(s.held, compareWrites)
	s.held = slices.CompactFunc(s.held, func(a, b *loggedWrite) bool { return comparePlaces(a, b) == 0 })
}

func (s *writeSorter) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "paxoscp-verify-"); err != nil {
			return err
		}
		// Where an open file can be removed, not even a crash leaves it behind.
		_ = os.Remove(s.file.Name())
	}
	s.sortHeld()
	out := bufio.NewWriterSize(s.file, 64<<10)
	for _, w := range s.held {
		b := out.AvailableBuffer()
		for _, n := range [...]uint64{uint64(len(w.Key)), uint64(len(w.Attr)), uint64(w.kind), uint64(w.at), w.serial, w.sum} {
			b = binary.AppendUvarint(b, n)
		}
		_, _ = out.Write(append(append(b, w.Key...), w.Attr...)) // Flush reports it
	}
	if err := out.Flush(); err != nil {
		return err
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	clear(s.held)
	s.held, s.size, s.ends = s.held[:0], 0, append(s.ends, end)
	return err
}

// readWrite returns nil at the end of a run.
func readWrite(in *bufio.Reader) (*loggedWrite, error) {
	if _, err := in.Peek(1); errors.Is(err, io.EOF) {
		return nil, nil
	}
	var n [6]uint64
	for i := range n {
		var err error
		if n[i], err = binary.ReadUvarint(in); err != nil {
			return nil, err
		}
	}
	b := make([]byte, n[0]+n[1])
	_, err := io.ReadFull(in, b)
	names := string(b)
	return &loggedWrite{txlog.Cell{Key: names[:n[0]], Attr: names[n[0]:]}, txlog.WriteKind(n[2]), txlog.Position(n[3]), n[4], n[5]}, err
}

// rewind ends the adding and prepares for next.
func (s *writeSorter) rewind() error {
	s.sortHeld()
	sources := []func() (*loggedWrite, error){func() (w *loggedWrite, _ error) {
		if len(s.held) > 0 {
			w, s.held = s.held[0], s.held[1:]
		}
		return w, nil
	}}
	var start int64
	for _, end := range s.ends {
		in := bufio.NewReaderSize(io.NewSectionReader(s.file, start, end-start), 16<<10)
		sources, start = append(sources, func() (*loggedWrite, error) { return readWrite(in) }), end
	}
	for _, source := range sources {
		if head, err := source(); err != nil {
			return err
		} else if head != nil {
			s.runs = append(s.runs, &sortedRun{head, source})
		}
	}
	heap.Init(&s.runs)
	return nil
}

// next returns the last write to the next place, or nil at the end.
func (s *writeSorter) next() (_ *loggedWrite, err error) {
	for len(s.runs) > 0 {
		run := s.runs[0]
		w := run.head
		if run.head, err = run.next(); err != nil {
			return nil, err
		} else if run.head == nil {
			heap.Pop(&s.runs)
		} else {
			heap.Fix(&s.runs, 0)
		}
		if s.last == nil || comparePlaces(s.last, w) != 0 {
			s.last = w
			return w, nil
		}
	}
	return nil, nil
}

func (s *writeSorter) close() {
	if s.file != nil {
		s.file.Close()
		os.Remove(s.file.Name())
	}
}

type sortedRun struct {
	head *loggedWrite
	next func() (*loggedWrite, error)
}

type runHeap []*sortedRun

func (h runHeap) Len() int           { return len(h) }
func (h runHeap) Less(i, j int) bool { return compareWrites(h[i].head, h[j].head) < 0 }
func (h runHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runHeap) Push(run any)      { *h = append(*h, run.(*sortedRun)) }

func (h *runHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
