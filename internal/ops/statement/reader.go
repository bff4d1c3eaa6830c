package statement

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/paxoscp/paxoscp/internal/textfile"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// maxLine fits the largest transaction with every byte escaped.
const maxLine = 4*txlog.MaxTx + 1024

// Error is a line that is not a statement.
type Error struct {
	Line int
	Err  error
	// Final is set if no further line can be read.
	Final bool
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// Reader reads statements from text as people save it, one to a line. It skips
// blank lines and those that start with #, and never waits for more than a line.
type Reader struct {
	lines *bufio.Scanner
	line  int
}

// NewReader returns a reader of the statements in r.
func NewReader(r io.Reader) *Reader {
	text := &failureRecorder{Reader: textfile.NewReader(r)}
	reader := &Reader{lines: bufio.NewScanner(text)}
	reader.lines.Buffer(make([]byte, 64<<10), maxLine)
	searched := 0 // spares a long line a search from its start after every read
	reader.lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		// What a failure cuts short is not a line: "delete k attr" would become "delete k".
		if (!atEOF || text.failed) && bytes.IndexByte(data[searched:], '\n') < 0 {
			searched = len(data)
			return 0, nil, nil
		}
		searched = 0
		return bufio.ScanLines(data, atEOF)
	})
	return reader
}

type failureRecorder struct {
	io.Reader
	failed bool
}

func (w *failureRecorder) Read(b []byte) (int, error) {
	n, err := w.Reader.Read(b)
	w.failed = err != nil && !errors.Is(err, io.EOF)
	return n, err
}

// Next returns the next statement, an [*Error], or [io.EOF] at the end.
func (r *Reader) Next() (Statement, error) {
	for r.lines.Scan() {
		r.line++
		if isEmpty(r.lines.Text()) {
			continue
		}
		s, err := Parse(r.lines.Text())
		if err != nil {
			return s, &Error{Line: r.line, Err: err}
		}
		return s, nil
	}
	err := r.lines.Err()
	if bad, ok := errors.AsType[*textfile.EncodingError](err); ok {
		err = fmt.Errorf(`%s; write other bytes in double quotes, as "\xff"`, bad.Problem)
	} else if errors.Is(err, bufio.ErrTooLong) {
		err = fmt.Errorf("the line is over %d bytes, and a transaction holds at most %d", maxLine, txlog.MaxTx)
	} else if err == nil {
		return Statement{}, io.EOF
	}
	return Statement{}, &Error{Line: r.line + 1, Err: err, Final: true}
}

// Line returns the number of the line that was read last.
func (r *Reader) Line() int { return r.line }

func isEmpty(text string) bool {
	text = strings.TrimSpace(text)
	return text == "" || text[0] == '#'
}
