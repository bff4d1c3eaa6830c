package bulk

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/paxoscp/paxoscp/internal/textfile"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// maxLine bounds the memory that one row of JSON Lines takes.
const maxLine = 256 << 20

// ReadLines returns the cells of JSON Lines, as [WriteLines] writes them and as
// editors save them. A bad line gives an [ErrInput] with its number.
func ReadLines(in io.Reader) Cells { return readLines(in, maxLine) }

func readLines(in io.Reader, limit int) Cells {
	return Stream(func(emit func(wire.Cell) bool) error {
		text := bufio.NewReaderSize(textfile.NewReader(in), 64<<10)
		for number, last := 1, false; !last; number++ {
			line, err := readLine(text, limit)
			if _, bad := errors.AsType[*textfile.EncodingError](err); bad {
				return inputError{err}
			}
			if last = errors.Is(err, io.EOF); err != nil && !last {
				return fmt.Errorf("line %d: %w", number, err)
			}
			if line = bytes.TrimSpace(line); len(line) == 0 {
				continue
			}
			cells, err := parseRow(line)
			if err != nil {
				return Refusef("line %d: %w", number, err)
			}
			for _, cell := range cells {
				if !emit(cell) {
					return nil
				}
			}
		}
		return nil
	})
}

func readLine(in *bufio.Reader, limit int) ([]byte, error) {
	var line []byte
	for {
		part, err := in.ReadSlice('\n')
		if line = append(line, part...); len(line) > limit {
			return nil, Refusef("it is over %d bytes long; give a wide row as several lines with the same key", limit)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return line, err
		}
	}
}

// ImportLines puts JSON Lines into a group once it has found every line good.
// Input that cannot be read twice, such as a pipe, is kept in a temporary file.
func (c *Cluster) ImportLines(ctx context.Context, job Import, in io.Reader) (Tally, error) {
	file, _ := in.(*os.File)
	start, again := rereadable(file)
	if !again {
		spool, err := os.CreateTemp("", "paxoscp-import-*")
		if err != nil {
			return Tally{}, fmt.Errorf("cannot keep the input while it is checked; set TMPDIR: %w", err)
		}
		defer spool.Close()
		if err := os.Remove(spool.Name()); err != nil {
			return Tally{}, err
		}
		reading, stop := context.WithCancel(ctx)
		defer stop()
		file = spool
		in = io.TeeReader(interruptible(reading, in), spool)
	}
	if _, err := Count(ctx, ReadLines(in), job.Checked); err != nil {
		return Tally{}, fmt.Errorf("%w; nothing was written", err)
	}
	// Lines that are appended from here on were not checked.
	end, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return Tally{}, err
	}
	return c.Write(ctx, job.Group, ReadLines(io.NewSectionReader(file, start, end-start)), job.Written)
}

// rereadable reports whether the file, which may be nil, is a regular one, and
// where its next read starts.
func rereadable(file *os.File) (int64, bool) {
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return 0, false
	}
	start, err := file.Seek(0, io.SeekCurrent)
	return start, err == nil
}

// interruptible returns a reader that stops waiting for input when ctx ends.
func interruptible(ctx context.Context, in io.Reader) io.Reader {
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	return r
}
