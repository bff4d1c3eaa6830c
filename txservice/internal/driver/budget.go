package driver

import "sync/atomic"

// maxMemory bounds the applied entries of all groups together, which spare
// transactions in flight a read of the log.
const maxMemory = 48 << 20

// budget divides maxMemory among the groups. It is safe for concurrent use.
type budget struct {
	// used is what the decided entries of all groups take, and holders how many have any.
	used, holders atomic.Int64
}

// change records that a group's entries now take another number of bytes.
func (b *budget) change(from, to int64) {
	b.used.Add(to - from)
	b.holders.Add(min(to, 1) - min(from, 1))
}

// excess returns how much a group that holds so many bytes is to give up. It keeps an equal
// share, whatever the others hold. Without any, each of its commits would decode the stored
// log, and grow older and so dearer for that.
func (b *budget) excess(held int64) int64 {
	return min(b.used.Load()-maxMemory, held-maxMemory/max(b.holders.Load(), 1))
}
