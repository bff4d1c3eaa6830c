package txclient

import (
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// A scan's pages grow, so that one that stops early reads little and one that
// goes on makes few requests.
const (
	firstPageRows = 128
	maxPageRows   = 8192
)

// Scan yields the rows whose keys lie in [from, to), in bytewise order, with the
// writes that the transaction made before the iteration began. An empty to means
// no end, and a limit of 0 or less no limit. An error ends the iteration.
//
// The transaction conflicts with any write into the part of the range that the
// iteration covered, whether or not a row was there: there are no phantoms.
func (tx *Tx) Scan(from, to string, limit int) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		// One byte more than a key, so that a scan can start or end just past one.
		if err := txlog.CheckSize("bound of the range", max(len(from), len(to)), txlog.MaxKey+1); err != nil {
			yield(Row{}, tx.refuse(readError{err}))
		} else if err := tx.newScanner(txlog.Range{From: from, To: to}, limit).run(yield); err != nil {
			yield(Row{}, err)
		}
	}
}

// scanner merges the stored rows of a range with the transaction's own.
type scanner struct {
	tx   *Tx
	span txlog.Range
	// left is how many rows may still be yielded, if it is positive.
	left int

	cells    []wire.Cell // fetched and not yet used
	next     *txlog.Cell // the first that is not fetched, or nil
	pageRows int
	// covered is the key up to which the read set has the range. What was fetched beyond
	// holds only at the position fetchedAt, if fetched is set.
	covered   string
	fetchedAt txlog.Position
	fetched   bool

	ownKeys []string
	own     map[string]*rowWrites
}

func (tx *Tx) newScanner(span txlog.Range, limit int) *scanner {
	s := &scanner{tx: tx, span: span, left: limit, next: &txlog.Cell{Key: span.From}, covered: span.From, pageRows: firstPageRows, own: map[string]*rowWrites{}}
	for key, w := range tx.writes {
		if span.Contains(key) {
			s.ownKeys = append(s.ownKeys, key)
			s.own[key] = w.clone()
		}
	}
	slices.Sort(s.ownKeys)
	return s
}

func (s *scanner) run(yield func(Row, error) bool) error {
	if err := s.tx.usable("", "", nil); err != nil || !s.span.Contains(s.span.From) {
		return err
	}
	// The read set grows ahead of each row, since the caller may stop at any.
	slot := -1
	cover := func(to string) {
		if slot < 0 {
			slot = len(s.tx.reads.Ranges)
			s.tx.reads.Ranges = append(s.tx.reads.Ranges, s.span)
		}
		s.tx.reads.Ranges[slot].To = to
		s.covered = to
	}
	for {
		row, ok, err := s.nextRow()
		if err != nil {
			return err
		}
		if !ok {
			cover(s.span.To)
			return nil
		}
		if len(row.Attrs) == 0 {
			continue
		}
		cover(txlog.Row(row.Key).To)
		s.left--
		if !yield(row, nil) || s.left == 0 {
			return nil
		}
		if err := s.tx.usable("", "", nil); err != nil {
			return err
		}
	}
}

// nextRow returns the next row that is stored or written. It may be empty.
func (s *scanner) nextRow() (Row, bool, error) {
	s.rewindIfMoved()
	for len(s.cells) == 0 && s.next != nil {
		if err := s.fetch(); err != nil {
			return Row{}, false, err
		}
	}
	row := Row{Attrs: map[string][]byte{}}
	switch {
	case len(s.ownKeys) > 0 && (len(s.cells) == 0 || s.ownKeys[0] <= s.cells[0].Key):
		row.Key = s.ownKeys[0]
	case len(s.cells) > 0:
		row.Key = s.cells[0].Key
	default:
		return Row{}, false, nil
	}
	for {
		for ; len(s.cells) > 0 && s.cells[0].Key == row.Key; s.cells = s.cells[1:] {
			row.Attrs[s.cells[0].Attr] = txlog.Present(s.cells[0].Value)
		}
		if len(s.cells) > 0 || s.next == nil || s.next.Key != row.Key {
			break
		}
		if err := s.fetch(); err != nil {
			return Row{}, false, err
		}
		if !s.fetched {
			return s.nextRow()
		}
	}
	if len(s.ownKeys) > 0 && s.ownKeys[0] == row.Key {
		s.ownKeys = s.ownKeys[1:]
	}
	s.own[row.Key].overlay(row.Attrs)
	if err := s.tx.addPending(row, s.own[row.Key], nil); err != nil {
		// The refusal rests on this row, so that must be confirmed too.
		s.tx.reads.Ranges = append(s.tx.reads.Ranges, txlog.Row(row.Key))
		return Row{}, false, err
	}
	return row, true, nil
}

// rewindIfMoved drops what was fetched at an earlier position than the transaction's.
func (s *scanner) rewindIfMoved() bool {
	moved := s.fetched && s.fetchedAt != s.tx.at
	if moved {
		s.cells = nil
		s.next = &txlog.Cell{Key: s.covered}
		s.fetched = false
	}
	return moved
}

func (s *scanner) fetch() error {
	rows := s.pageRows
	if s.left > 0 {
		rows = min(s.left, maxPageRows)
	}
	page, err := s.tx.read(wire.Read{From: *s.next, To: s.span.To, Rows: rows})
	if err == nil && !s.rewindIfMoved() {
		s.fetchedAt, s.fetched = page.At, true
		s.cells = page.Cells
		s.next = page.Next
		s.pageRows = min(2*s.pageRows, maxPageRows)
	}
	return err
}
