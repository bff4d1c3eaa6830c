package rpc

import (
	"encoding/binary"
	"errors"

	"google.golang.org/protobuf/proto"
)

var errMalformed = errors.New("malformed reply; is this HBase 2?")

// encode cannot fail, since no field is required and proto2 takes any bytes for a string.
func encode(m proto.Message) []byte {
	b, err := proto.MarshalOptions{AllowPartial: true}.Marshal(m)
	if err != nil {
		panic(err)
	}
	return b
}

// decode fills m with copies of the fields that it declares, and drops all others.
func decode(b []byte, m proto.Message) error {
	options := proto.UnmarshalOptions{AllowPartial: true, DiscardUnknown: true}
	if len(b) > maxMessageBytes || options.Unmarshal(b, m) != nil {
		return errMalformed
	}
	return nil
}

// cutDelimited splits a message with a varint for its length from what follows it.
func cutDelimited(b []byte) (first, rest []byte, err error) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errMalformed
	}
	return b[n:][:size], b[n:][size:], nil
}

// byteSlices copies strings into one buffer, since a read may name thousands of columns.
func byteSlices(texts []string) [][]byte {
	size := 0
	for _, text := range texts {
		size += len(text)
	}
	buffer, copies := make([]byte, 0, size), make([][]byte, len(texts))
	for i, text := range texts {
		buffer = append(buffer, text...)
		copies[i] = buffer[len(buffer)-len(text):]
	}
	return copies
}
