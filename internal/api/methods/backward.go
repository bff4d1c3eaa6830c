package methods

import (
	"iter"
	"math/big"
	"slices"

	"github.com/paxoscp/paxoscp/txclient"
)

// Stores scan only forward. To go backward, a range is halved until each piece has few rows,
// and the pieces are read from the last. Finding the end costs a number of short scans that
// grows with the length of the keys, and not with the number of rows.

// A piece has fewer rows than this, and fewer bytes unless it is one row.
const (
	pieceRows  = 64
	pieceBytes = 256 << 10
)

// forwardScan is as [txclient.Tx.Scan].
type forwardScan func(from, to string, limit int) iter.Seq2[txclient.Row, error]

// piece is a range that is yet to be read, and how often it was split.
type piece struct {
	from, to string
	splits   int
}

// backward yields the rows of a range from the last to the first.
func backward(scan forwardScan, from, to string) iter.Seq2[txclient.Row, error] {
	return func(yield func(txclient.Row, error) bool) {
		for stack := []piece{{from: from, to: to}}; len(stack) > 0; {
			p := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			rows, whole, err := p.sample(scan)
			if err != nil {
				yield(txclient.Row{}, err)
				return
			}
			if !whole {
				at := p.splitPoint(rows[0].Key, rows[len(rows)-1].Key)
				stack = append(stack, piece{p.from, at, p.splits + 1}, piece{at, p.to, p.splits + 1})
				continue
			}
			for _, row := range slices.Backward(rows) {
				if !yield(row, nil) {
					return
				}
			}
		}
	}
}

// sample returns the piece's first rows, which are at least two unless they are all.
func (p piece) sample(scan forwardScan) (rows []txclient.Row, whole bool, err error) {
	size := 0
	for row, err := range scan(p.from, p.to, pieceRows) {
		if err != nil {
			return nil, false, err
		}
		rows = append(rows, row)
		size += sizeOf(row)
		if len(rows) == pieceRows || len(rows) > 1 && size >= pieceBytes {
			return rows, false, nil
		}
	}
	return rows, true, nil
}

// splitPoint returns a key from last on and within the piece, given its first sampled keys.
//
// Halving alone would take eight steps for each byte that all keys share. So every other
// split guesses that they share half of what the sample does.
func (p piece) splitPoint(first, last string) string {
	if known, shared := sharedBytes(last, p.to), sharedBytes(first, last); p.splits%2 == 1 && shared > known+1 {
		if at := prefixEnd(last[:(known+shared+1)/2]); at != "" && (p.to == "" || at < p.to) {
			return at
		}
	}
	return midpoint(last, p.to)
}

func sharedBytes(a, b string) int {
	n := 0
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// prefixEnd returns the first key after all that have a prefix, or nothing if there is none.
func prefixEnd(prefix string) string {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] < 0xff {
			return prefix[:i] + string([]byte{prefix[i] + 1})
		}
	}
	return ""
}

// midpoint returns a key in [low, high) that is as long as low. An empty high is no end.
func midpoint(low, high string) string {
	padded := make([]byte, len(low))
	copy(padded, high)
	sum := new(big.Int).SetBytes(padded)
	if high == "" {
		sum.Lsh(big.NewInt(1), 8*uint(len(low)))
	}
	sum.Add(sum, new(big.Int).SetBytes([]byte(low)))
	return string(sum.Rsh(sum, 1).FillBytes(padded))
}
