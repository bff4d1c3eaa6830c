// Package bulk copies whole groups out of a cluster and into one, in bounded
// memory: for backup, restore, export and import.
//
// Every source and sink is a stream of [Cells]. [Cluster.Moment] fixes one instant in
// any number of groups, which are then read page by page while the site puts off
// collection. [Cluster.Write] cuts a stream into transactions of blind writes, so a copy
// is not atomic but is safe to repeat.
//
// Invariants:
//
//   - Transactions in flight share no cell, so the later of two values wins.
//   - A transaction is sent again only once its last try can never commit.
//   - An import checks all its input before it writes any, unless it is told to skip
//     what is too large.
package bulk

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Cells is a stream of cells. An error is the last thing that it yields.
type Cells = iter.Seq2[wire.Cell, error]

// Tally counts the cells of a stream.
type Tally struct {
	// Rows counts the runs of cells with one key.
	Rows, Cells int64
	// Bytes is the size of the cells' keys, names and values.
	Bytes int64
	// LastKey is the key of the last cell.
	LastKey string
}

// Add counts a cell.
func (t *Tally) Add(c wire.Cell) {
	if t.Cells == 0 || c.Key != t.LastKey {
		t.Rows++
	}
	t.Cells++
	t.Bytes += int64(len(c.Key) + len(c.Attr) + len(c.Value))
	t.LastKey = c.Key
}

// Progress is told how far a copy is, as often as once for each cell.
type Progress func(Tally)

// Quiet is the [Progress] that shows nothing.
func Quiet(Tally) {}

// Import says where an import goes, and who hears of its two passes.
type Import struct {
	Group            txlog.Group
	Checked, Written Progress
}

// ErrInput matches every error that changing the input would cure.
var ErrInput = errors.New("bad input")

// Refusef returns an error that matches [ErrInput].
func Refusef(format string, args ...any) error { return inputError{fmt.Errorf(format, args...)} }

type inputError struct{ error }

func (e inputError) Unwrap() []error { return []error{ErrInput, e.error} }

// Count reads a stream to its end.
func Count(ctx context.Context, cells Cells, progress Progress) (Tally, error) {
	var tally Tally
	for cell, err := range cells {
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return tally, err
		}
		tally.Add(cell)
		progress(tally)
	}
	return tally, nil
}

// Stream makes a stream of a function that returns its error. The function
// returns nil as soon as emit returns false.
func Stream(produce func(emit func(wire.Cell) bool) error) Cells {
	return func(yield func(wire.Cell, error) bool) {
		if err := produce(func(c wire.Cell) bool { return yield(c, nil) }); err != nil {
			yield(wire.Cell{}, err)
		}
	}
}
