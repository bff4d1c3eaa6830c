// Package backup writes groups to a file and restores them from it.
//
// A file is a line that gives the format's version, and then frames. Each frame
// ends in a checksum that covers the previous frame's, so that none can be
// changed, dropped or moved. docs/backup.md describes the format.
//
// Invariants:
//
//   - All groups are copied as of one [bulk.Moment].
//   - A backup appears under its name only when it is whole, and overwrites nothing.
//   - A restore writes only into groups that hold nothing but cells of the backup.
//     It keeps no state of its own, so one that was interrupted can be run again.
package backup

import (
	"crypto/sha256"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

const (
	magic   = "paxoscp backup "
	version = 1

	// headSize covers a frame's kind and the length of its payload.
	headSize = 5
	// A frame of rows ends with the cell that reaches frameBytes.
	frameBytes = 256 << 10
	// maxPayload leaves room for the largest cell after frameBytes.
	maxPayload = 2 << 20
)

type kind byte

// A file's frames are: origin, then a group and its rows for each group, then end.
const (
	originFrame kind = 'O'
	groupFrame  kind = 'G'
	rowsFrame   kind = 'R'
	endFrame    kind = 'E'
)

type checksum [sha256.Size]byte

func (previous checksum) next(head, payload []byte) checksum {
	h := sha256.New()
	h.Write(previous[:])
	h.Write(head)
	h.Write(payload)
	return checksum(h.Sum(nil))
}

// Origin says where and when a backup was taken.
type Origin struct {
	// Cluster is the cluster's id.
	Cluster string
	// UnixMilli is when the backup began.
	UnixMilli int64
}

// Fields implements [codec.Message].
func (o *Origin) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &o.Cluster)
	codec.Int(c, 2, &o.UnixMilli)
}

type groupHead struct {
	name     txlog.Group
	position txlog.Position
	table    *registry.Table
}

func (g *groupHead) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &g.name)
	codec.Uint(c, 2, &g.position)
	codec.Optional(c, 3, &g.table)
}

// rows is a frame's worth. Its last row may go on in the next frame.
type rows []row

func (r *rows) Fields(c *codec.Coder) { codec.List(c, 1, (*[]row)(r)) }

type row struct {
	key   string
	attrs []attr
}

func (r *row) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &r.key)
	codec.List(c, 2, &r.attrs)
}

type attr struct {
	name  string
	value []byte
}

func (a *attr) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &a.name)
	codec.Bytes(c, 2, &a.value)
}
