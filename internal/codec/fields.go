package codec

import "google.golang.org/protobuf/encoding/protowire"

// Uint codes an unsigned integer as a varint.
func Uint[T ~uint8 | ~uint32 | ~uint64](c *Coder, n Number, v *T) {
	switch {
	case !c.decoding:
		if *v != 0 {
			c.buf = protowire.AppendVarint(protowire.AppendTag(c.buf, n, protowire.VarintType), uint64(*v))
		}
	case c.seek(n, protowire.VarintType):
		x, size := protowire.ConsumeVarint(c.buf)
		if size < 0 || uint64(T(x)) != x {
			c.failed = true
			return
		}
		*v, c.buf = T(x), c.buf[size:]
	}
}

// Uints codes repeated unsigned integers, packed.
func Uints[T ~uint32 | ~uint64](c *Coder, n Number, v *[]T) {
	var packed []byte
	if !c.decoding {
		for _, x := range *v {
			packed = protowire.AppendVarint(packed, uint64(x))
		}
	}
	Bytes(c, n, &packed)
	for c.decoding && len(packed) > 0 {
		x, size := protowire.ConsumeVarint(packed)
		if size < 0 || uint64(T(x)) != x {
			c.failed = true
			return
		}
		*v = append(*v, T(x))
		packed = packed[size:]
	}
}

// Int codes a signed integer as protobuf's int64.
func Int[T ~int | ~int64](c *Coder, n Number, v *T) {
	x := uint64(*v)
	Uint(c, n, &x)
	if c.decoding {
		*v = T(x)
	}
}

// Bool codes a boolean.
func Bool(c *Coder, n Number, v *bool) {
	var x uint8
	if *v {
		x = 1
	}
	Uint(c, n, &x)
	if c.decoding {
		*v = x != 0
	}
}

// Bytes codes a string or a byte slice as protobuf's bytes.
func Bytes[T ~string | ~[]byte](c *Coder, n Number, v *T) {
	if !c.decoding {
		if len(*v) > 0 {
			putBytes(c, n, *v)
		}
	} else if b, ok := c.take(n); ok {
		*v = T(b)
	}
}

func putBytes[T ~string | ~[]byte](c *Coder, n Number, v T) {
	c.buf = protowire.AppendTag(c.buf, n, protowire.BytesType)
	c.buf = append(protowire.AppendVarint(c.buf, uint64(len(v))), v...)
}

// Array codes a byte array, passed as a slice of all of it.
func Array(c *Coder, n Number, v []byte) {
	if !c.decoding {
		putBytes(c, n, v)
	} else if b, ok := c.take(n); ok {
		c.failed = c.failed || len(b) != len(v)
		copy(v, b)
	}
}

// Struct codes a nested message, leaving it out if it is empty.
func Struct(c *Coder, n Number, m Message) {
	if !c.decoding {
		if start := len(c.buf); !c.encode(n, m) {
			c.buf = c.buf[:start]
		}
	} else if b, ok := c.take(n); ok {
		c.decode(b, m)
	}
}

type pointer[T any] interface {
	*T
	Message
}

// Optional codes a nested message whose presence matters.
func Optional[T any, P pointer[T]](c *Coder, n Number, v **T) {
	if !c.decoding {
		if *v != nil {
			c.encode(n, P(*v))
		}
	} else if b, ok := c.take(n); ok {
		*v = new(T)
		c.decode(b, P(*v))
	}
}

// List codes repeated messages.
func List[T any, P pointer[T]](c *Coder, n Number, v *[]T) {
	if !c.decoding {
		for i := range *v {
			c.encode(n, P(&(*v)[i]))
		}
		return
	}
	decodeList(c, n, v, func(b []byte, item *T) { c.decode(b, P(item)) })
}

// Strings codes repeated strings.
func Strings[T ~string](c *Coder, n Number, v *[]T) {
	if !c.decoding {
		for _, s := range *v {
			putBytes(c, n, s)
		}
		return
	}
	decodeList(c, n, v, func(b []byte, item *T) { *item = T(b) })
}

func decodeList[T any](c *Coder, n Number, v *[]T, decode func([]byte, *T)) {
	b, ok := c.take(n)
	if !ok {
		return
	}
	*v = make([]T, 1+c.run(n))
	for i := range *v {
		if i > 0 {
			c.last = n
			b, _ = c.take(n)
		}
		decode(b, &(*v)[i])
	}
}
