package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"strconv"
	"strings"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Group describes one group of a backup.
type Group struct {
	Name txlog.Group
	// Position is where the group was read, in the log that it came from.
	Position txlog.Position
	bulk.Tally

	// table is nil unless the group has a record as a table.
	table *registry.Table
	// start is where its rows begin, in a file that was checked.
	start cursor
}

// Progress is told what is about to be done to a group, and returns whom to tell
// how far that is.
type Progress func(doing string, group txlog.Group) bulk.Progress

// File is a backup that was found to be whole.
type File struct {
	Origin Origin
	// Groups is in order of name.
	Groups []Group
}

// Check reads all of a backup. An error about its contents matches
// [bulk.ErrInput]. The input must stay open for as long as the groups are used.
func Check(ctx context.Context, in io.ReaderAt, progress Progress) (*File, error) {
	c, err := readVersion(in)
	if err != nil {
		return nil, err
	}
	f := new(File)
	if err := c.expect(originFrame, &f.Origin); err != nil {
		return nil, err
	}
	for {
		if k, _, err := c.peek(); err != nil {
			return nil, err
		} else if k == endFrame {
			return f, c.finish()
		}
		before := c
		var head groupHead
		if err := c.expect(groupFrame, &head); err != nil {
			return nil, err
		}
		if head.name == "" || len(head.name) > txlog.MaxGroup || len(f.Groups) > 0 && head.name <= f.Groups[len(f.Groups)-1].Name {
			return nil, before.damaged("a group's name is invalid or out of order")
		}
		g := Group{Name: head.name, Position: head.position, table: head.table, start: c}
		if g.Tally, err = bulk.Count(ctx, c.cells(), progress("checking", g.Name)); err != nil {
			return nil, err
		}
		f.Groups = append(f.Groups, g)
	}
}

// cells reads the group again, and checks it again on the way.
func (g Group) cells() bulk.Cells { return g.start.cells() }

// cursor is a place between frames, with the checksum of all that precedes it.
type cursor struct {
	in     io.ReaderAt
	offset int64
	sum    checksum
}

func readVersion(in io.ReaderAt) (cursor, error) {
	start := make([]byte, len(magic)+10)
	n, err := in.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return cursor{}, err
	}
	line, _, whole := strings.Cut(string(start[:n]), "\n")
	digits, marked := strings.CutPrefix(line, magic)
	found, err := strconv.ParseUint(digits, 10, 32)
	switch {
	case n == 0:
		return cursor{}, bulk.Refusef("the file is empty, not a backup")
	case !whole && n < len(start) && (marked || strings.HasPrefix(magic, line)):
		return cursor{}, cutShort(int64(n))
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return cursor{}, bulk.Refusef("the file is compressed; unpack it with gunzip first")
	case !marked:
		return cursor{}, bulk.Refusef(`the file does not begin like a paxoscp backup; JSON Lines go to "paxoscp import"`)
	case !whole || err != nil || found == 0:
		return cursor{}, cursor{}.damaged("the first line has no version")
	case found > version:
		return cursor{}, bulk.Refusef("the backup has format %d and this release reads up to %d; use a newer paxoscp", found, version)
	}
	return cursor{in, int64(len(line) + 1), sha256.Sum256(start[:len(line)+1])}, nil
}

func cutShort(size int64) error {
	return bulk.Refusef("the backup is cut short or damaged: it ends early, at byte %d; use another copy", size)
}

func (c cursor) damaged(why string) error {
	return bulk.Refusef("the backup is damaged in the part that starts at byte %d: %s; use another copy", c.offset, why)
}

func (c cursor) read(skip int64, size int) ([]byte, error) {
	b := make([]byte, size)
	n, err := c.in.ReadAt(b, c.offset+skip)
	switch {
	case n == size:
		return b, nil
	case errors.Is(err, io.EOF):
		return nil, cutShort(c.offset + skip + int64(n))
	}
	return nil, err
}

// peek returns the next frame's kind and head, which no checksum has vouched for.
func (c cursor) peek() (kind, []byte, error) {
	head, err := c.read(0, headSize)
	if err != nil {
		return 0, nil, err
	}
	return kind(head[0]), head, nil
}

// expect moves past the next frame, and decodes it unless m is nil.
func (c *cursor) expect(want kind, m codec.Message) error {
	k, head, err := c.peek()
	if err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(head[1:])
	if k != want || size > maxPayload {
		return c.damaged("a frame has the wrong kind or length")
	}
	body, err := c.read(headSize, int(size)+sha256.Size)
	if err != nil {
		return err
	}
	sum := c.sum.next(head, body[:size])
	if sum != checksum(body[size:]) {
		return c.damaged("the checksum does not match")
	}
	if m != nil && codec.Unmarshal(body[:size], m) != nil {
		return c.damaged("a frame cannot be decoded")
	}
	c.offset = c.offset + int64(headSize+len(body))
	c.sum = sum
	return nil
}

func (c *cursor) finish() error {
	if err := c.expect(endFrame, nil); err != nil {
		return err
	}
	n, err := c.in.ReadAt(make([]byte, 1), c.offset)
	switch {
	case n > 0:
		return bulk.Refusef("the backup ends at byte %d but the file goes on; use another copy", c.offset)
	case errors.Is(err, io.EOF):
		return nil
	}
	return err
}

// cells moves through the frames of rows that come next.
func (c *cursor) cells() bulk.Cells {
	return bulk.Stream(func(emit func(wire.Cell) bool) error {
		var last txlog.Cell
		for first := true; ; {
			before := *c
			if k, _, err := c.peek(); err != nil {
				return err
			} else if k == groupFrame || k == endFrame {
				// Only the checksum shows that these are not rows with a damaged kind.
				return before.expect(k, nil)
			}
			var frame rows
			if err := c.expect(rowsFrame, &frame); err != nil {
				return err
			}
			for _, r := range frame {
				for _, a := range r.attrs {
					place := txlog.Cell{Key: r.key, Attr: a.name}
					if !first && place.Compare(last) <= 0 || txlog.CheckCell(r.key, a.name, a.value) != nil {
						return before.damaged("a cell is too large or out of order")
					}
					if !emit(wire.Cell{Key: r.key, Attr: a.name, Value: a.value}) {
						return nil
					}
					last, first = place, false
				}
			}
		}
	})
}
