package rpc

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/paxoscp/paxoscp/hbase/internal/pb"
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

func decodeReply(frame []byte) (r reply, err error) {
	first, rest, err := cutDelimited(frame)
	var header pb.ResponseHeader
	if err != nil || decode(first, &header) != nil {
		return r, errMalformed
	}
	r.id = callID(header.GetCallId())
	if e := header.Exception; e != nil {
		r.exception = newException(e.GetExceptionClassName(), e.GetStackTrace())
		r.exception.doNotRetry = e.GetDoNotRetry()
		return r, nil
	}
	r.param, r.block, err = cutDelimited(rest)
	if err != nil || uint64(len(r.block)) != uint64(header.GetCellBlockMeta().GetLength()) {
		return r, errMalformed
	}
	return r, nil
}

// newException keeps the start of a stack trace, and lets the rest be freed.
func newException(class, trace string) *exception {
	text, _, _ := strings.Cut(trace, "\n")
	text = strings.TrimPrefix(strings.TrimPrefix(text, class), ": ")
	class = class[strings.LastIndexByte(class, '.')+1:]
	return &exception{class: strings.Clone(class[:min(len(class), 100)]), text: strings.Clone(text[:min(len(text), 400)])}
}

func batchException(e *pb.NameBytesPair) *exception {
	return newException(e.GetName(), string(e.Value))
}

// result is the outcome of one action of a Multi.
type result struct {
	answered  bool
	cells     []Cell
	exception *exception
}

// decodeMulti reads the reply to a Multi of so many actions on one region.
func decodeMulti(r reply, actions int) ([]result, error) {
	var m pb.MultiResponse
	if decode(r.param, &m) != nil || len(m.RegionActionResult) != 1 {
		return nil, errMalformed
	}
	region := m.RegionActionResult[0]
	if region.Exception != nil {
		return nil, batchException(region.Exception)
	}
	if len(region.ResultOrException) != actions {
		return nil, errMalformed
	}
	results := make([]result, actions)
	for _, answer := range region.ResultOrException {
		index := answer.GetIndex()
		if index >= uint32(actions) || results[index].answered {
			return nil, errMalformed
		}
		var err error
		if results[index], err = takeResult(answer, &r.block); err != nil {
			return nil, err
		}
	}
	if len(r.block) > 0 {
		return nil, errMalformed
	}
	return results, nil
}

// takeResult reads the answer to one action, whose cells it takes from the front of the block.
func takeResult(answer *pb.ResultOrException, block *[]byte) (outcome result, err error) {
	// Cells outside the block would be lost.
	if answer.Result == nil && answer.Exception == nil || len(answer.Result.GetCell()) > 0 {
		return outcome, errMalformed
	}
	outcome.answered = true
	if answer.Exception != nil {
		outcome.exception = batchException(answer.Exception)
	}
	outcome.cells, err = takeCells(block, uint64(answer.Result.GetAssociatedCellCount()))
	return outcome, err
}

func decodeProcessed(r reply) (bool, error) {
	var m pb.MutateResponse
	if decode(r.param, &m) != nil || m.Processed == nil {
		return false, errMalformed
	}
	return *m.Processed, nil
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
	var m pb.ScanResponse
	// Cells outside the block would be lost.
	if decode(r.param, &m) != nil || len(m.Results) > 0 {
		return chunk{}, errMalformed
	}
	var count uint64
	for _, n := range m.CellsPerResult {
		count += uint64(n)
	}
	cells, err := takeCells(&r.block, count)
	if err != nil || len(r.block) > 0 {
		return chunk{}, errMalformed
	}
	if m.MoreResultsInRegion == nil {
		// A closed scanner answers with no fields at all.
		return chunk{}, errHalted
	}
	partials := m.PartialFlagPerResult
	return chunk{
		scanner:    m.GetScannerId(),
		cells:      cells,
		partial:    len(partials) > 0 && partials[len(partials)-1],
		regionDone: !*m.MoreResultsInRegion,
		atLimit:    m.MoreResults != nil && !*m.MoreResults,
	}, nil
}

// decodeSchema reads a GetTableDescriptorsResponse for one table.
func decodeSchema(r reply) (schema Schema, found bool, err error) {
	var m pb.GetTableDescriptorsResponse
	if err := decode(r.param, &m); err != nil || len(m.TableSchema) == 0 {
		return schema, false, err
	}
	table := m.TableSchema[0]
	schema = Schema{Attributes: attributesOf(table.Attributes), Families: map[string]Attributes{}}
	for _, family := range table.ColumnFamilies {
		schema.Families[string(family.Name)] = attributesOf(family.Attributes)
	}
	return schema, true, nil
}

func attributesOf(pairs []*pb.BytesBytesPair) Attributes {
	a := Attributes{}
	for _, pair := range pairs {
		a[string(pair.First)] = string(pair.Second)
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
	var m pb.GetRegionLoadResponse
	if err := decode(r.param, &m); err != nil {
		return regionLoad{}, err
	}
	for _, load := range m.RegionLoads {
		if string(load.RegionSpecifier.GetValue()) == region {
			return regionLoad{
				bytes:      (int64(load.GetStoreUncompressedSizeMb()) + int64(load.GetMemStoreSizeMb())) << 20,
				compacting: load.GetCompactionState() != pb.RegionLoad_NONE,
			}, nil
		}
	}
	return regionLoad{}, errInTransit
}

const protobufMagic = "PBUF"

// regionInfo is the value of info:regioninfo in hbase:meta.
type regionInfo struct {
	start, end string
	// retired marks the parent of a split, which stays in hbase:meta for a while.
	retired bool
}

func decodeRegionInfo(b []byte) (regionInfo, error) {
	var m pb.RegionInfo
	b, ok := bytes.CutPrefix(b, []byte(protobufMagic))
	if !ok || decode(b, &m) != nil {
		return regionInfo{}, errMalformed
	}
	info := regionInfo{start: string(m.StartKey), end: string(m.EndKey), retired: m.GetOffline() || m.GetSplit()}
	if info.end != "" && info.start >= info.end {
		return regionInfo{}, errMalformed
	}
	return info, nil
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
	var m pb.ServerZnode
	b, ok := bytes.CutPrefix(b[5+binary.BigEndian.Uint32(b[1:]):], []byte(protobufMagic))
	if !ok || decode(b, &m) != nil {
		return "", errMalformed
	}
	return address(m.Server.GetHostName(), uint64(m.Server.GetPort()))
}

// address also makes sure that the host is safe to print.
func address(host string, port uint64) (string, error) {
	unprintable := func(r rune) bool { return r <= ' ' || r > '~' }
	if host == "" || len(host) > 255 || strings.ContainsFunc(host, unprintable) || port == 0 || port > math.MaxUint16 {
		return "", errMalformed
	}
	return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
}
