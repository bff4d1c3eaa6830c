// Package shop has messages with each kind of field, for the tests of schematest.
package shop

import "github.com/paxoscp/paxoscp/internal/codec"

type Size uint8

const (
	Small Size = iota + 1
	Large
)

type Order struct {
	Number   uint64
	Discount int64
	Paid     bool
	Gift     *Item
	Items    []Item
	Notes    []string
	Token    [4]byte
	Payer    Payer
	revision uint64
}

func (o *Order) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &o.Number)
	codec.Int(c, 2, &o.Discount)
	codec.Bool(c, 3, &o.Paid)
	codec.Optional(c, 4, &o.Gift)
	codec.List(c, 5, &o.Items)
	codec.Strings(c, 6, &o.Notes)
	codec.Array(c, 7, o.Token[:])
	codec.Bytes(c, 8, &o.Payer.Card)
	present := true
	codec.Bool(c, 9, &present)
}

type Payer struct{ Card string }

type Item struct {
	Name   string
	colour []byte
	Size   Size
}

func (i *Item) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &i.Name)
	codec.Bytes(c, 2, &i.colour)
	codec.Uint(c, 3, &i.Size)
}

// Faulty has faults that no schema can mend, once they are switched on.
type Faulty struct{ First, Second uint64 }

var OutOfOrder, WriteOnly bool

func (f *Faulty) Fields(c *codec.Coder) {
	if !OutOfOrder {
		codec.Uint(c, 1, &f.First)
	}
	if !WriteOnly || !c.Decoding() {
		codec.Uint(c, 2, &f.Second)
	}
	if OutOfOrder {
		codec.Uint(c, 1, &f.First)
	}
}
