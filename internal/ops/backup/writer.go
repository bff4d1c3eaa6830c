package backup

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// writer encodes a backup. Groups must come in order of name.
type writer struct {
	out io.Writer
	sum checksum
}

func newWriter(out io.Writer, origin Origin) (*writer, error) {
	line := fmt.Appendf(nil, "%s%d\n", magic, version)
	if _, err := out.Write(line); err != nil {
		return nil, err
	}
	w := &writer{out: out, sum: sha256.Sum256(line)}
	return w, w.frame(originFrame, codec.Marshal(&origin))
}

func (w *writer) frame(k kind, payload []byte) error {
	head := binary.BigEndian.AppendUint32([]byte{byte(k)}, uint32(len(payload)))
	w.sum = w.sum.next(head, payload)
	_, err := w.out.Write(slices.Concat(head, payload, w.sum[:]))
	return err
}

func (w *writer) group(head groupHead, cells bulk.Cells, progress bulk.Progress) (bulk.Tally, error) {
	var tally bulk.Tally
	if err := w.frame(groupFrame, codec.Marshal(&head)); err != nil {
		return tally, err
	}
	var pending rows
	size := 0
	flush := func() error {
		if len(pending) == 0 {
			return nil
		}
		payload := codec.Marshal(&pending)
		pending, size = nil, 0
		progress(tally)
		return w.frame(rowsFrame, payload)
	}
	for cell, err := range cells {
		if err != nil {
			return tally, err
		}
		if len(pending) == 0 || cell.Key != tally.LastKey {
			pending = append(pending, row{key: cell.Key})
		}
		last := &pending[len(pending)-1]
		last.attrs = append(last.attrs, attr{cell.Attr, cell.Value})
		tally.Add(cell)
		size += (&txlog.Write{Key: cell.Key, Attr: cell.Attr, Value: cell.Value}).Size()
		if size >= frameBytes {
			if err := flush(); err != nil {
				return tally, err
			}
		}
	}
	return tally, flush()
}

func (w *writer) end() error { return w.frame(endFrame, nil) }
