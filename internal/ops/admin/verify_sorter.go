package admin

import (
	"bufio"
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// sortFormat says how items of one type are sorted and stored.
type sortFormat[T any] struct {
	// what names the items, for an error.
	what string
	// Of the items that compare as equal only one is kept, the first by prefer if that is set.
	compare, prefer func(a, b *T) int
	// size counts an item's strings.
	size   func(*T) int
	fields func(*T, *codec.Coder)
}

func (f *sortFormat[T]) order(a, b *T) int {
	order := f.compare(a, b)
	if order == 0 && f.prefer != nil {
		return f.prefer(a, b)
	}
	return order
}

func (f *sortFormat[T]) message(item *T) codec.Func {
	return func(c *codec.Coder) { f.fields(item, c) }
}

// sorter sorts any number of items. What does not fit in memory goes to a temporary
// file in sorted runs, which are then merged.
type sorter[T any] struct {
	format *sortFormat[T]
	memory int
	held   []*T
	size   int

	file *os.File
	ends []int64 // of the runs in the file

	runs runHeap[T]
	last *T
}

func (s *sorter[T]) add(item *T) {
	const overhead = 96
	s.held = append(s.held, item)
	s.size += overhead + s.format.size(item)
}

func (s *sorter[T]) spillIfFull() error {
	if s.size <= s.memory {
		return nil
	}
	if err := s.spill(); err != nil {
		return fmt.Errorf("sorting %s: %w; set TMPDIR to a folder with room", s.format.what, err)
	}
	return nil
}

func (s *sorter[T]) sortHeld() {
	slices.SortFunc(s.held, s.format.order)
	s.held = slices.CompactFunc(s.held, func(a, b *T) bool { return s.format.compare(a, b) == 0 })
}

func (s *sorter[T]) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "paxoscp-verify-"); err != nil {
			return err
		}
		// Where an open file can be removed, not even a crash leaves it behind.
		_ = os.Remove(s.file.Name())
	}
	s.sortHeld()
	out := bufio.NewWriterSize(s.file, 64<<10)
	for _, item := range s.held {
		encoded := codec.Marshal(s.format.message(item))
		_, _ = out.Write(append(binary.AppendUvarint(out.AvailableBuffer(), uint64(len(encoded))), encoded...)) // Flush reports it
	}
	if err := out.Flush(); err != nil {
		return err
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	clear(s.held)
	s.held, s.size, s.ends = s.held[:0], 0, append(s.ends, end)
	return err
}

// read returns nil at the end of a run.
func (s *sorter[T]) read(in *bufio.Reader) (*T, error) {
	size, err := binary.ReadUvarint(in)
	if errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	encoded, item := make([]byte, size), new(T)
	_, err = io.ReadFull(in, encoded)
	return item, cmp.Or(err, codec.Unmarshal(encoded, s.format.message(item)))
}

// rewind ends the adding and prepares for next.
func (s *sorter[T]) rewind() error {
	s.sortHeld()
	sources := []func() (*T, error){func() (item *T, _ error) {
		if len(s.held) > 0 {
			item, s.held = s.held[0], s.held[1:]
		}
		return item, nil
	}}
	var start int64
	for _, end := range s.ends {
		in := bufio.NewReaderSize(io.NewSectionReader(s.file, start, end-start), 16<<10)
		sources, start = append(sources, func() (*T, error) { return s.read(in) }), end
	}
	s.runs.format = s.format
	for _, source := range sources {
		if head, err := source(); err != nil {
			return err
		} else if head != nil {
			s.runs.all = append(s.runs.all, &sortedRun[T]{head, source})
		}
	}
	heap.Init(&s.runs)
	return nil
}

// next returns the next item, or nil at the end.
func (s *sorter[T]) next() (_ *T, err error) {
	for s.runs.Len() > 0 {
		run := s.runs.all[0]
		item := run.head
		if run.head, err = run.next(); err != nil {
			return nil, err
		} else if run.head == nil {
			heap.Pop(&s.runs)
		} else {
			heap.Fix(&s.runs, 0)
		}
		if s.last == nil || s.format.compare(s.last, item) != 0 {
			s.last = item
			return item, nil
		}
	}
	return nil, nil
}

func (s *sorter[T]) close() {
	if s.file != nil {
		s.file.Close()
		os.Remove(s.file.Name())
	}
}

type sortedRun[T any] struct {
	head *T
	next func() (*T, error)
}

type runHeap[T any] struct {
	format *sortFormat[T]
	all    []*sortedRun[T]
}

func (h *runHeap[T]) Len() int           { return len(h.all) }
func (h *runHeap[T]) Less(i, j int) bool { return h.format.order(h.all[i].head, h.all[j].head) < 0 }
func (h *runHeap[T]) Swap(i, j int)      { h.all[i], h.all[j] = h.all[j], h.all[i] }
func (h *runHeap[T]) Push(run any)       { h.all = append(h.all, run.(*sortedRun[T])) }

func (h *runHeap[T]) Pop() any {
	last := h.all[len(h.all)-1]
	h.all = h.all[:len(h.all)-1]
	return last
}
