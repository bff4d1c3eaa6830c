// Package codec reads and writes protobuf for plain Go structs.
//
// A type lists its fields once, in rising order of number, and that list serves
// both directions. Generated code would turn positions, ballots and hashes into
// bare integers and slices, and would copy every value that it decodes.
//
// The .proto files beside each type describe the same fields, and package
// schematest fails a type that departs from them.
//
// Unknown fields are skipped. Fields must arrive in rising order, as protobuf
// encoders write them.
package codec

import (
	"bytes"
	"errors"
	"sync"

	"google.golang.org/protobuf/encoding/protowire"
)

// ErrMalformed reports bytes that are not the expected message.
var ErrMalformed = errors.New("malformed message")

// Message is a struct that can be encoded and decoded.
type Message interface {
	// Fields passes each field to the function of this package for its type.
	Fields(*Coder)
}

// Func is a [Message] that needs no schema: one with no fields, or whose bytes never leave
// the process.
type Func func(*Coder)

// Fields implements [Message].
func (f Func) Fields(c *Coder) { f(c) }

// Number is a protobuf field number.
type Number = protowire.Number

// Coder is an encoding or a decoding in progress.
type Coder struct {
	buf      []byte // the output so far, or the input that is left
	decoding bool
	failed   bool
	last     Number // the highest field number decoded in this message
}

// Decoding reports whether fields are being filled in.
func (c *Coder) Decoding() bool { return c.decoding }

// Exhausted reports whether a decoding has no input left in this message, so that a
// type may skip fields that are seldom there.
func (c *Coder) Exhausted() bool { return c.decoding && len(c.buf) == 0 }

const maxPooled = 1 << 20

var coders = sync.Pool{New: func() any { return new(Coder) }}

// Marshal encodes m. Equal messages give equal bytes.
func Marshal(m Message) []byte {
	c := coders.Get().(*Coder)
	m.Fields(c)
	out := c.buf
	if cap(out) > maxPooled {
		return out
	}
	out = bytes.Clone(out)
	c.buf = c.buf[:0]
	coders.Put(c)
	return out
}

// Unmarshal decodes b into m, which must be zero. Byte slices in m alias b.
func Unmarshal(b []byte, m Message) error {
	c := Coder{decoding: true}
	c.decode(b, m)
	if c.failed {
		return ErrMalformed
	}
	return nil
}

func (c *Coder) decode(b []byte, m Message) {
	rest, last := c.buf, c.last
	c.buf, c.last = b, 0
	m.Fields(c)
	c.seek(protowire.MaxValidNumber, protowire.EndGroupType)
	if len(c.buf) > 0 {
		c.failed = true
	}
	c.buf, c.last = rest, last
}

// seek skips the fields below n, and consumes n's tag if that comes next.
func (c *Coder) seek(n Number, want protowire.Type) bool {
	for len(c.buf) > 0 && !c.failed {
		// Each absent field looks at the same tag, which is nearly always one byte.
		got, typ, size := Number(c.buf[0]>>3), protowire.Type(c.buf[0]&7), 1
		if got == 0 || got > 15 {
			got, typ, size = protowire.ConsumeTag(c.buf)
		}
		if size < 0 || got < c.last || typ == protowire.StartGroupType {
			break
		}
		if got > n {
			c.last = n + 1
			return false
		}
		if got == n {
			if typ != want {
				break
			}
			c.buf, c.last = c.buf[size:], n+1
			return true
		}
		skip := protowire.ConsumeFieldValue(got, typ, c.buf[size:])
		if skip < 0 {
			break
		}
		c.buf, c.last = c.buf[size+skip:], got
	}
	c.failed = c.failed || len(c.buf) > 0
	return false
}

// take returns the contents of the length-prefixed field n, if it comes next.
func (c *Coder) take(n Number) ([]byte, bool) {
	if !c.seek(n, protowire.BytesType) {
		return nil, false
	}
	b, size := protowire.ConsumeBytes(c.buf)
	if size < 0 {
		c.failed = true
		return nil, false
	}
	c.buf = c.buf[size:]
	return b[:len(b):len(b)], true
}

// run counts the occurrences of field n at the start of the input.
func (c *Coder) run(n Number) int {
	count := 0
	for b := c.buf; ; count++ {
		got, _, size := protowire.ConsumeField(b)
		if size < 0 || got != n {
			return count
		}
		b = b[size:]
	}
}

// encode appends m as field n, and reports whether m had any contents.
func (c *Coder) encode(n Number, m Message) bool {
	c.buf = append(protowire.AppendTag(c.buf, n, protowire.BytesType), 0)
	start := len(c.buf)
	m.Fields(c)
	size := len(c.buf) - start
	if extra := protowire.SizeVarint(uint64(size)) - 1; extra > 0 {
		c.buf = append(c.buf, make([]byte, extra)...)
		copy(c.buf[start+extra:], c.buf[start:])
	}
	protowire.AppendVarint(c.buf[:start-1], uint64(size))
	return size > 0
}
