package transport

import (
	"encoding/binary"
	"hash/crc32"
	"time"
)

const (
	// chunkSize is the most of a message that one frame carries.
	chunkSize = 1024
	// maxSiteName leaves room for a chunk beside the header.
	maxSiteName = 64
	// maxNumber bounds sequence numbers and call ids, far beyond any real count.
	maxNumber = 1 << 62
)

type (
	// channelID is drawn at random by the caller.
	channelID uint64
	// token is drawn at random by the callee for one address. A caller that
	// repeats it has proved that it receives there.
	token uint64
	// callID counts the calls on a channel from 1.
	callID uint64
	// siteTag is a checksum of a site's name. Zero matches any site.
	siteTag uint32
)

func tagOf(site string) siteTag { return siteTag(crc32.ChecksumIEEE([]byte(site))) }

type direction uint8

const (
	toCallee direction = iota
	toCaller
)

// header opens the content of every datagram.
type header struct {
	direction direction
	channel   channelID
	token     token
	seq       uint64
	target    siteTag // toCallee only
	site      []byte  // toCallee only: the caller's
	ack       ack
}

// ack tells which datagrams have arrived.
type ack struct {
	highest uint64
	delay   time.Duration // since highest arrived
	// words is a bitmap in blocks of 64 numbers, from the block of highest downwards.
	words []byte
}

func (a *ack) covers(seq uint64) bool {
	at := (a.highest/64-seq/64)*8 + seq%64/8
	return seq <= a.highest && at < uint64(len(a.words)) && a.words[at]&(1<<(seq%8)) != 0
}

func (h *header) append(b []byte) []byte {
	b = append(b, byte(h.direction))
	b = binary.LittleEndian.AppendUint64(b, uint64(h.channel))
	b = binary.LittleEndian.AppendUint64(b, uint64(h.token))
	b = binary.AppendUvarint(b, h.seq)
	if h.direction == toCallee {
		b = binary.LittleEndian.AppendUint32(b, uint32(h.target))
		b = append(append(b, byte(len(h.site))), h.site...)
	}
	b = binary.AppendUvarint(b, h.ack.highest)
	b = binary.AppendUvarint(b, uint64(min(h.ack.delay, time.Hour)/time.Microsecond))
	return append(append(b, byte(len(h.ack.words)/8)), h.ack.words...)
}

type kind uint8

const (
	kindPadding  kind = iota // fills the rest of the datagram
	kindPing                 // asks only to be acknowledged
	kindRequest              // to the callee
	kindPoll                 // to the callee: is this call still alive?
	kindReply                // to the caller, like all below
	kindWorking              // the call is alive
	kindUnknown              // the call is forgotten; send it again
	kindRefused              // overload
	kindTooLarge             // the reply exceeds MaxMessage
	kindCount
)

func (k kind) hasBody() bool { return k == kindRequest || k == kindReply }

func (k kind) travels(d direction) bool {
	return k == kindPing || k < kindCount && (k >= kindReply) == (d == toCaller)
}

// frame is a small message, or one chunk of a large one.
type frame struct {
	kind  kind
	lane  Lane
	call  callID
	size  int // of the whole body
	index int // of this chunk
	data  []byte
}

func chunkCount(size int) int { return max(1, (size+chunkSize-1)/chunkSize) }

func chunkLen(size, index int) int { return min(chunkSize, size-index*chunkSize) }

// append adds the frame to b unless b would exceed limit.
func (f *frame) append(b []byte, limit int) ([]byte, bool) {
	var scratch [1 + 3*binary.MaxVarintLen64]byte
	head := append(scratch[:0], byte(f.kind)<<4|byte(f.lane))
	head = binary.AppendUvarint(head, uint64(f.call))
	if f.kind.hasBody() {
		head = binary.AppendUvarint(head, uint64(f.size))
		if f.size > chunkSize {
			head = binary.AppendUvarint(head, uint64(f.index))
		}
	}
	if len(b)+len(head)+len(f.data) > limit {
		return b, false
	}
	return append(append(b, head...), f.data...), true
}

// packet is a decoded datagram. Its slices point into the content.
type packet struct {
	header
	frames []frame
}

// decode reports whether all of content is well formed.
func (p *packet) decode(content []byte) bool {
	d := decoder{rest: content}
	p.header = header{
		direction: direction(d.fixed(1)),
		channel:   channelID(d.fixed(8)),
		token:     token(d.fixed(8)),
		seq:       d.uvarint(maxNumber),
	}
	if p.direction == toCallee {
		p.target = siteTag(d.fixed(4))
		p.site = d.take(int(d.uvarint(maxSiteName)))
	}
	p.ack.highest = d.uvarint(maxNumber)
	p.ack.delay = time.Duration(d.uvarint(uint64(time.Hour/time.Microsecond))) * time.Microsecond
	p.ack.words = d.take(8 * int(d.uvarint(windowWords)))
	p.frames = p.frames[:0]
	for len(d.rest) > 0 && kind(d.rest[0]>>4) != kindPadding {
		first := d.fixed(1)
		f := frame{kind: kind(first >> 4), lane: Lane(first & 15), call: callID(d.uvarint(maxNumber))}
		if !f.kind.travels(p.direction) {
			return false
		}
		if f.kind.hasBody() {
			f.size = int(d.uvarint(MaxMessage))
			if f.size > chunkSize {
				f.index = int(d.uvarint(uint64(chunkCount(f.size) - 1)))
			}
			f.data = d.take(chunkLen(f.size, f.index))
		}
		p.frames = append(p.frames, f)
	}
	return !d.failed && p.direction <= toCaller && p.seq > 0
}

// decoder yields zeros once it has failed.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) take(n int) []byte {
	if n > len(d.rest) {
		*d = decoder{failed: true}
		return nil
	}
	b := d.rest[:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) fixed(n int) uint64 {
	var b [8]byte
	copy(b[:], d.take(n))
	return binary.LittleEndian.Uint64(b[:])
}

func (d *decoder) uvarint(limit uint64) uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 || v > limit {
		*d = decoder{failed: true}
		return 0
	}
	d.rest = d.rest[n:]
	return v
}
