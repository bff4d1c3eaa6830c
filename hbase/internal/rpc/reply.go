package rpc

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
)

// The decoders of replies. Each allocates in proportion to the bytes received,
// never to a count that the reply claims.

// reply is the answer to one call.
type reply struct {
	id        callID
	exception *exception
	param     []byte
	block     []byte
}

func readFrame(r io.Reader) ([]byte, error) {
	var prefix [4]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return nil, err
	}
	claimed := binary.BigEndian.Uint32(prefix[:])
	if claimed > maxReplyBytes {
		return nil, errMalformed
	}
	var frame []byte
	for size := int(claimed); len(frame) < size; {
		have := len(frame)
		step := min(size-have, max(3*have, 256<<10))
		frame = slices.Grow(frame, step)[:have+step]
		if _, err := io.ReadFull(r, frame[have:]); err != nil {
			return nil, err
		}
	}
	return frame, nil
}

func decodeReply(frame []byte) (reply, error) {
	var d decoder
	var r reply
	var blockSize uint64
	header, rest := d.delimited(frame)
	for f := range d.fields(header) {
		switch f.number {
		case 1:
			r.id = callID(f.uint)
		case 2:
			r.exception = d.exception(f.bytes)
			r.exception.doNotRetry = d.find(f.bytes, 5).uint != 0
		case 3:
			blockSize = d.find(f.bytes, 1).uint
		}
	}
	if r.exception == nil {
		r.param, r.block = d.delimited(rest)
		d.require(uint64(len(r.block)) == blockSize)
	}
	return r, d.err
}

// exception reads an ExceptionResponse or a NameBytesPair, which begin alike.
func (d *decoder) exception(b []byte) *exception {
	class := d.find(b, 1).bytes
	text, _, _ := bytes.Cut(d.find(b, 2).bytes, []byte("\n"))
	text = bytes.TrimPrefix(bytes.TrimPrefix(text, class), []byte(": "))
	class = class[bytes.LastIndexByte(class, '.')+1:]
	return &exception{class: string(class[:min(len(class), 100)]), text: string(text[:min(len(text), 400)])}
}

// result is the outcome of one action of a Multi.
type result struct {
	answered  bool
	cells     []Cell
	exception *exception
}

// decodeMulti reads the reply to a Multi of so many actions on one region.
func decodeMulti(r reply, actions int) ([]result, error) {
	var d decoder
	results := make([]result, actions)
	answered := 0
	for f := range d.fields(d.find(r.param, 1).bytes) {
		switch f.number {
		case 1: // resultOrException
			var index uint64
			outcome := result{answered: true}
			complete := false
			for f := range d.fields(f.bytes) {
				switch f.number {
				case 1:
					index = f.uint
				case 2:
					d.require(d.find(f.bytes, 1).number == 0) // cells outside the block would be lost
					outcome.cells, complete = d.cells(&r.block, d.find(f.bytes, 2).uint), true
				case 3:
					outcome.exception, complete = d.exception(f.bytes), true
				}
			}
			if d.require(complete && index < uint64(actions) && !results[index].answered) {
				results[index] = outcome
				answered++
			}
		case 2: // the whole region failed
			return nil, d.exception(f.bytes)
		}
	}
	d.require(answered == actions && len(r.block) == 0)
	return results, d.err
}

func decodeProcessed(r reply) (bool, error) {
	var d decoder
	processed := d.find(r.param, 2)
	d.require(processed.number != 0)
	return processed.uint != 0, d.err
}

// chunk is a ScanResponse. It may be empty and not the last, and may end in mid-row.
type chunk struct {
	scanner uint64
	cells   []Cell
	// partial says that the last row may go on in the next chunk.
	partial bool
	// regionDone says that the server saw the end of the region or of the range.
	regionDone bool
	// atLimit says that the server completed the rows asked for.
	atLimit bool
}

func decodeChunk(r reply) (chunk, error) {
	var d decoder
	var c chunk
	var live bool
	var count uint64
	for f := range d.fields(r.param) {
		switch f.number {
		case 1: // cells_per_result
			d.require(f.bytes == nil && f.uint <= math.MaxUint32)
			count += f.uint
		case 2:
			c.scanner = f.uint
		case 3: // more_results
			c.atLimit = f.uint == 0
		case 5: // cells outside the block would be lost
			d.require(false)
		case 7: // partial_flag_per_result
			c.partial = f.uint != 0
		case 8: // more_results_in_region
			c.regionDone, live = f.uint == 0, true
		}
	}
	c.cells = d.cells(&r.block, count)
	if d.require(len(r.block) == 0) && !live {
		// A closed scanner answers with no fields at all.
		return c, errHalted
	}
	return c, d.err
}

// decodeSchema reads a GetTableDescriptorsResponse for one table.
func decodeSchema(r reply) (schema Schema, found bool, err error) {
	var d decoder
	table := d.find(r.param, 1)
	schema = Schema{Attributes: d.attributes(table.bytes), Families: map[string]Attributes{}}
	for f := range d.fields(table.bytes) {
		if f.number == 3 {
			schema.Families[string(d.find(f.bytes, 1).bytes)] = d.attributes(f.bytes)
		}
	}
	return schema, table.number != 0, d.err
}

func (d *decoder) attributes(b []byte) Attributes {
	a := Attributes{}
	for f := range d.fields(b) {
		if f.number == 2 {
			a[string(d.find(f.bytes, 1).bytes)] = string(d.find(f.bytes, 2).bytes)
		}
	}
	return a
}

// regionLoad is part of what a server reports of a region.
type regionLoad struct {
	bytes      int64
	compacting bool
}

// decodeRegionLoad picks one region from a GetRegionLoadResponse.
func decodeRegionLoad(r reply, region string) (regionLoad, error) {
	var d decoder
	for f := range d.fields(r.param) {
		if f.number == 1 && string(d.find(d.find(f.bytes, 1).bytes, 2).bytes) == region {
			files, memory := uint32(d.find(f.bytes, 4).uint), uint32(d.find(f.bytes, 6).uint) // store_uncompressed_size_MB, mem_store_size_MB
			return regionLoad{bytes: (int64(files) + int64(memory)) << 20, compacting: d.find(f.bytes, 27).uint != 0}, d.err
		}
	}
	return regionLoad{}, cmp.Or(d.err, errInTransit)
}

const protobufMagic = "PBUF"

// regionInfo is the value of info:regioninfo in hbase:meta.
type regionInfo struct {
	start, end string
	// retired marks the parent of a split, which stays in hbase:meta for a while.
	retired bool
}

func decodeRegionInfo(b []byte) (regionInfo, error) {
	var d decoder
	b, ok := bytes.CutPrefix(b, []byte(protobufMagic))
	d.require(ok)
	info := regionInfo{
		start:   string(d.find(b, 3).bytes),
		end:     string(d.find(b, 4).bytes),
		retired: d.find(b, 5).uint != 0 || d.find(b, 6).uint != 0, // offline, split
	}
	d.require(info.end == "" || info.start < info.end)
	return info, d.err
}

// decodeServer reads the value of info:server in hbase:meta.
func decodeServer(b []byte) (string, error) {
	colon := bytes.LastIndexByte(b, ':')
	port, err := strconv.ParseUint(string(b[colon+1:]), 10, 16)
	if colon < 0 || err != nil {
		return "", errMalformed
	}
	return address(strings.Trim(string(b[:colon]), "[]"), port)
}

// decodeZnode reads the address of the master, or of hbase:meta's server:
// 0xff, a length, that many bytes to skip, the magic, and a message.
func decodeZnode(b []byte) (string, error) {
	if len(b) < 5 || b[0] != 0xff || uint64(binary.BigEndian.Uint32(b[1:])) > uint64(len(b)-5) {
		return "", errMalformed
	}
	var d decoder
	b, ok := bytes.CutPrefix(b[5+binary.BigEndian.Uint32(b[1:]):], []byte(protobufMagic))
	server := d.find(b, 1).bytes
	host, port := d.find(server, 1).bytes, d.find(server, 2).uint
	if !d.require(ok) {
		return "", d.err
	}
	return address(string(host), port)
}

// address also makes sure that the host is safe to print.
func address(host string, port uint64) (string, error) {
	unprintable := func(r rune) bool { return r <= ' ' || r > '~' }
	if host == "" || len(host) > 255 || strings.ContainsFunc(host, unprintable) || port == 0 || port > math.MaxUint16 {
		return "", errMalformed
	}
	return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
}
