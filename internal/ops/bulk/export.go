package bulk

import (
	"bufio"
	"io"

	"github.com/paxoscp/paxoscp/internal/printable"
)

// WriteLines writes cells that come in order of key as JSON Lines, a row to a
// line. It holds one row at a time, and never writes one that an error cut short.
func WriteLines(out io.Writer, cells Cells, progress Progress) (Tally, error) {
	var tally Tally
	buffered, attrs := bufio.NewWriterSize(out, 64<<10), map[string][]byte{}
	endRow := func() error {
		if len(attrs) == 0 {
			return nil
		}
		row := printable.NewRow(tally.LastKey, attrs)
		attrs = map[string][]byte{}
		progress(tally)
		return printable.WriteJSON(buffered, row)
	}
	for cell, err := range cells {
		if err == nil && cell.Key != tally.LastKey {
			err = endRow()
		}
		if err != nil {
			_ = buffered.Flush() // Finishes the last line; the first error is the one to report.
			return tally, err
		}
		attrs[cell.Attr] = cell.Value
		tally.Add(cell)
	}
	if err := endRow(); err != nil {
		return tally, err
	}
	return tally, buffered.Flush()
}
