package methods

import (
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/txclient"
)

// A page ends with the row that reaches either, whether or not its cells are picked.
const (
	pageBytes = 1 << 20
	pageRows  = 10_000
)

func (r *run) scan(tx *txclient.Tx, req *pb.ScanRequest) (*pb.ScanResponse, error) {
	picked, from, to := choiceOf(req), string(req.GetStart()), string(req.GetStop())
	limit := pageRows
	if req.GetLimit() > 0 {
		limit = int(min(req.GetLimit(), pageRows))
	}
	forward := func(from, to string, limit int) iter.Seq2[txclient.Row, error] { return r.rows(tx, from, to, limit) }
	var rows iter.Seq2[txclient.Row, error]
	switch {
	case req.GetReverse():
		rows = backward(forward, from, to)
	case picked.all():
		rows = forward(from, to, limit)
	default:
		rows = forward(from, to, 0)
	}

	page, seenRows, seenBytes := new(pb.ScanResponse), 0, 0
	for row, err := range rows {
		if err != nil {
			return nil, err
		}
		if cells, size := picked.cells(row); len(cells) > 0 {
			page.Rows = append(page.Rows, &pb.Row{Key: []byte(row.Key), Cells: cells})
			if err := r.holdReply(size + int64(len(row.Key))); err != nil {
				return nil, err
			}
		}
		seenRows++
		seenBytes += sizeOf(row)
		if len(page.Rows) == limit || seenRows == pageRows || seenBytes >= pageBytes {
			page.Next = resumeAfter(row.Key, req)
			break
		}
	}
	return page, nil
}

// rows scans forward, and has each row counted by itself against the limit on a row.
func (r *run) rows(tx *txclient.Tx, from, to string, limit int) iter.Seq2[txclient.Row, error] {
	return func(yield func(txclient.Row, error) bool) {
		for row, err := range tx.Scan(from, to, limit) {
			r.fetched = 0
			if !yield(row, err) {
				return
			}
		}
	}
}

// resumeAfter returns the bound of the next page, or nothing if the range ends with the key.
func resumeAfter(key string, req *pb.ScanRequest) []byte {
	next, end := []byte(key+"\x00"), req.GetStop()
	if req.GetReverse() {
		next, end = []byte(key), req.GetStart()
	}
	if slices.Equal(next, end) {
		return nil
	}
	return next
}

func sizeOf(row txclient.Row) int {
	size := len(row.Key)
	for attr, value := range row.Attrs {
		size += len(attr) + len(value) + cellOverhead
	}
	return size
}
