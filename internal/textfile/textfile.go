// Package textfile turns text as people save it (with a byte-order mark, in
// UTF-16, with CRLF or CR line ends) into UTF-8 with LF line ends.
//
// Every file that people write goes through it, so that parsers see one form. Bytes
// that are not text give an error with their line, and are never replaced silently.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// EncodingError reports bytes that are not text.
type EncodingError struct {
	// Line counts from 1.
	Line int
	// Problem names the cause and the fix.
	Problem string
}

func (e *EncodingError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Problem) }

// Decode returns the text in data, or an [*EncodingError].
func Decode(data []byte) (string, error) {
	text, err := io.ReadAll(NewReader(bytes.NewReader(data)))
	if err != nil {
		return "", err
	}
	return string(text), nil
}

// DecodeLatin1Fallback is like [Decode], but reads the whole of a file that is
// neither UTF-8 nor marked as Unicode as Latin-1, as Java does for property files.
func DecodeLatin1Fallback(data []byte) (string, error) {
	if utf8.Valid(data) || bytes.HasPrefix(data, []byte("\xef\xbb\xbf")) || sniff(bufio.NewReader(bytes.NewReader(data))) != nil {
		return Decode(data)
	}
	wide := make([]byte, 0, 2*len(data))
	for _, b := range data {
		wide = utf8.AppendRune(wide, rune(b))
	}
	return Decode(wide)
}

// NewReader returns a reader of the text in r. It yields everything before bad
// bytes and then an [*EncodingError]. It never holds a complete line back while
// it waits for input, so it suits a terminal or a pipe.
func NewReader(r io.Reader) io.Reader { return &reader{in: bufio.NewReader(&sticky{in: r}), line: 1} }

// sticky repeats its first error, which looking ahead would otherwise swallow.
type sticky struct {
	in  io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.in.Read(p)
	}
	return n, s.err
}

type reader struct {
	in      *bufio.Reader
	sniffed bool
	order   binary.ByteOrder // nil for UTF-8
	line    int
	midLine bool
	afterCR bool
	out     bytes.Buffer
	err     error
}

func (r *reader) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if !r.sniffed {
		r.sniffed = true
		r.order = sniff(r.in)
	}
	for r.err == nil && r.out.Len() < len(p) && (r.out.Len() == 0 || r.midLine && r.in.Buffered() > 0) {
		r.err = r.step()
	}
	if r.out.Len() > 0 {
		return r.out.Read(p)
	}
	return 0, r.err
}

// sniff returns the byte order if the input is UTF-16. Without a mark, UTF-16
// shows in the zero half of an ASCII character, which text in UTF-8 never has.
func sniff(in *bufio.Reader) binary.ByteOrder {
	if first, err := in.Peek(1); err != nil || (first[0] == '\n' || first[0] == '\r') && in.Buffered() == 1 {
		return nil // A typed empty line must not wait for a second byte.
	}
	head, err := in.Peek(2)
	switch {
	case err != nil:
		return nil
	case head[0] == 0xff && head[1] == 0xfe:
		return binary.LittleEndian
	case head[0] == 0xfe && head[1] == 0xff:
		return binary.BigEndian
	case head[0] != 0 && head[1] == 0:
		return binary.LittleEndian
	case head[0] == 0 && head[1] != 0:
		return binary.BigEndian
	}
	head, _ = in.Peek(min(in.Buffered(), 256))
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case 4*(zeros[0]+zeros[1]) < len(head):
		return nil
	case zeros[1] >= zeros[0]:
		return binary.LittleEndian
	}
	return binary.BigEndian
}

func (r *reader) step() error {
	c, err := r.next()
	if err != nil {
		return err
	}
	afterCR := r.afterCR
	r.afterCR = c == '\r'
	switch {
	case c == 0:
		return r.bad("a zero byte is not text")
	case c == '\n' && afterCR:
	case c == '\ufeff' && !r.midLine: // Joined files have marks on later lines.
	case c == '\n' || c == '\r':
		r.line++
		r.midLine = false
		r.out.WriteByte('\n')
	default:
		r.midLine = true
		r.out.WriteRune(c)
	}
	return nil
}

func (r *reader) next() (rune, error) {
	if r.order == nil {
		c, size, err := r.in.ReadRune()
		if c == utf8.RuneError && size == 1 {
			return 0, r.bad("the text is not UTF-8")
		}
		return c, err
	}
	high, err := r.unit()
	if err != nil || !utf16.IsSurrogate(high) {
		return high, err
	}
	low, err := r.unit()
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if c := utf16.DecodeRune(high, low); c != utf8.RuneError {
		return c, nil
	}
	return 0, r.bad("the UTF-16 text holds half a character")
}

func (r *reader) unit() (rune, error) {
	pair, err := r.in.Peek(2)
	if len(pair) == 1 && errors.Is(err, io.EOF) {
		return 0, r.bad("the UTF-16 text ends in half a character")
	}
	if err != nil {
		return 0, err
	}
	c := rune(r.order.Uint16(pair))
	_, err = r.in.Discard(2)
	return c, err
}

func (r *reader) bad(cause string) error {
	return &EncodingError{Line: r.line, Problem: cause + "; save the file as UTF-8"}
}
