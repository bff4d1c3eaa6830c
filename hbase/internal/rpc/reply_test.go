package rpc

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/paxoscp/paxoscp/hbase/internal/pb"
)

var (
	sampleCell  = Cell{Row: "row", Family: "d", Qualifier: "q", Timestamp: 7, Value: []byte("value")}
	sampleBlock = appendCell(nil, &sampleCell, Put)
	sampleFault = &pb.NameBytesPair{Name: new("org.apache.hadoop.hbase.RegionTooBusyException"), Value: []byte("busy\x1b[2J\n\tat Somewhere.java")}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func delimited(b []byte) []byte { return append(binary.AppendUvarint(nil, uint64(len(b))), b...) }

func replyFrame(id callID, param, block []byte) []byte {
	header := &pb.ResponseHeader{CallId: new(uint32(id)), CellBlockMeta: &pb.CellBlockMeta{Length: new(uint32(len(block)))}}
	return slices.Concat(delimited(encode(header)), delimited(param), block)
}

func regionReply(region *pb.RegionActionResult) []byte {
	return encode(&pb.MultiResponse{RegionActionResult: []*pb.RegionActionResult{region}})
}

func answers(each ...*pb.ResultOrException) []byte {
	return regionReply(&pb.RegionActionResult{ResultOrException: each})
}

// multiReply answers the actions with those indexes, each with so many cells.
func multiReply(cells int32, indexes ...uint32) []byte {
	var each []*pb.ResultOrException
	for _, i := range indexes {
		each = append(each, &pb.ResultOrException{Index: &i, Result: &pb.Result{AssociatedCellCount: &cells}})
	}
	return answers(each...)
}

func schemaReply(families ...*pb.ColumnFamilySchema) []byte {
	return encode(&pb.GetTableDescriptorsResponse{TableSchema: []*pb.TableSchema{{ColumnFamilies: families}}})
}

// frugal fails if decoding allocates out of proportion to the input.
func frugal(t *testing.T, input int, decode func()) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	decode()
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > uint64(2<<20+256*input) {
		t.Fatalf("%d bytes of input allocated %d", input, used)
	}
}

func FuzzFrame(f *testing.F) {
	frame := replyFrame(1, multiReply(1, 0), sampleBlock)
	f.Add(append([]byte{0, 0, 0, byte(len(frame))}, frame...))
	frame = delimited(encode(&pb.ResponseHeader{Exception: &pb.ExceptionResponse{ExceptionClassName: sampleFault.Name, StackTrace: new(string(sampleFault.Value))}}))
	f.Add(append([]byte{0, 0, 0, byte(len(frame))}, frame...))
	f.Add([]byte("\x3f\xff\xff\xffshort"))
	f.Add([]byte("HTTP/1.1 400 Bad Request\r\n"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		frugal(t, len(stream), func() {
			frame, _ := readFrame(bytes.NewReader(stream))
			if r, _ := decodeReply(frame); r.exception != nil && strings.ContainsAny(r.exception.Error(), "\x1b\r\n") {
				t.Fatalf("unsafe to print: %q", r.exception)
			}
		})
	})
}

func FuzzParam(f *testing.F) {
	for _, param := range [][]byte{
		multiReply(1, 0), multiReply(math.MaxInt32, 0), multiReply(-1, 0),
		regionReply(&pb.RegionActionResult{Exception: sampleFault}),
		encode(&pb.ScanResponse{
			CellsPerResult: []uint32{1}, ScannerId: proto.Uint64(5), MoreResults: new(true),
			PartialFlagPerResult: []bool{true}, MoreResultsInRegion: new(true),
		}),
		encode(&pb.ScanResponse{CellsPerResult: []uint32{1 << 31}}),
		encode(&pb.MutateResponse{Processed: new(true)}),
		schemaReply(&pb.ColumnFamilySchema{Name: []byte("d"), Attributes: Attributes{"TTL": "1"}.messages()}),
	} {
		f.Add(param, sampleBlock)
	}
	f.Fuzz(decodeFrugally)
}

// decodeFrugally takes a reply for each kind in turn.
func decodeFrugally(t *testing.T, param, block []byte) {
	r := reply{param: param, block: block}
	frugal(t, len(param)+len(block), func() {
		if results, err := decodeMulti(r, 1); err == nil && !results[0].answered {
			t.Fatal("an action went unanswered")
		}
		_, _ = decodeChunk(r)
		_, _ = decodeProcessed(r)
		_, _, _ = decodeSchema(r)
		_, _ = decodeRegionLoad(r, "r")
	})
}

// An empty message takes two bytes to send, and a whole struct to hold.
func TestFloodsOfEmptyMessagesAreBounded(t *testing.T) {
	const many = 100_000
	regions := encode(&pb.MultiResponse{RegionActionResult: make([]*pb.RegionActionResult, many)})
	for _, flood := range [][]byte{regions, answers(make([]*pb.ResultOrException, many)...), schemaReply(make([]*pb.ColumnFamilySchema, many)...)} {
		decodeFrugally(t, flood, nil)
	}
	tooLarge := bytes.Repeat(regions, maxMessageBytes/len(regions)+1)
	frugal(t, 0, func() { _, _ = decodeMulti(reply{param: tooLarge}, 1) })
}

func FuzzLocation(f *testing.F) {
	f.Add(append([]byte("\xff\x00\x00\x00\x02idPBUF"), encode(&pb.ServerZnode{Server: &pb.ServerName{HostName: new("host"), Port: proto.Uint32(16000)}})...))
	f.Add(append([]byte("PBUF"), encode(&pb.RegionInfo{StartKey: []byte("a"), EndKey: []byte("b")})...))
	f.Add([]byte("\xff\xff\xff\xff\xff"))
	f.Add([]byte("host:16020"))
	f.Fuzz(func(t *testing.T, value []byte) {
		frugal(t, len(value), func() {
			master, _ := decodeZnode(value)
			server, _ := decodeServer(value)
			if strings.ContainsAny(master+server, "\x1b\r\n") {
				t.Fatalf("unsafe to print: %q", master+server)
			}
			if info, err := decodeRegionInfo(value); err == nil && info.end != "" && info.end <= info.start {
				t.Fatalf("a scan would not advance past %+v", info)
			}
		})
	})
}

// A reply that is taken for less than it holds would make a cell look absent.
func TestIncompleteRepliesAreRefused(t *testing.T) {
	results, err := decodeMulti(reply{param: multiReply(1, 0), block: sampleBlock}, 1)
	if err != nil || !reflect.DeepEqual(results[0].cells, []Cell{sampleCell}) {
		t.Fatalf("a whole reply gave %v, %v", results, err)
	}
	second := &pb.ResultOrException{Index: proto.Uint32(1), Result: &pb.Result{}}
	for name, r := range map[string]reply{
		"no region":        {},
		"an empty answer":  {param: answers(&pb.ResultOrException{}, second)},
		"a cell outside":   {param: answers(&pb.ResultOrException{Result: &pb.Result{Cell: [][]byte{{}}}}, second)},
		"no answer":        {param: multiReply(0, 0)},
		"answered twice":   {param: multiReply(0, 0, 0)},
		"unknown index":    {param: multiReply(0, 0, 2)},
		"too few cells":    {param: multiReply(1, 0, 1), block: sampleBlock},
		"too many cells":   {param: multiReply(0, 0, 1), block: sampleBlock},
		"a cell cut short": {param: multiReply(1, 0, 1), block: bytes.Repeat(sampleBlock, 2)[:2*len(sampleBlock)-1]},
	} {
		if _, err := decodeMulti(r, 2); !errors.Is(err, errMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := decodeChunk(reply{}); !errors.Is(err, errHalted) {
		t.Errorf("a closed scanner's reply: got %v", err)
	}
	outside := encode(&pb.ScanResponse{Results: [][]byte{{}}, MoreResultsInRegion: new(false)})
	if _, err := decodeChunk(reply{param: outside}); !errors.Is(err, errMalformed) {
		t.Errorf("a row outside the block: got %v", err)
	}
	if _, err := decodeProcessed(reply{}); !errors.Is(err, errMalformed) {
		t.Errorf("a swap with no verdict: got %v", err)
	}
}

func TestUnknownFieldsAreSkipped(t *testing.T) {
	// Field 99 as a varint, 8 bytes, a string, a group and 4 bytes.
	unknown := []byte("\x98\x06\x01" + "\x99\x0612345678" + "\x9a\x06\x01x" + "\x9b\x06\x9c\x06" + "\x9d\x061234")
	answer := &pb.ResultOrException{Result: &pb.Result{AssociatedCellCount: proto.Int32(1)}}
	answer.ProtoReflect().SetUnknown(unknown)
	answer.Result.ProtoReflect().SetUnknown(unknown)
	results, err := decodeMulti(reply{param: slices.Concat(unknown, answers(answer), unknown), block: sampleBlock}, 1)
	if err != nil || !reflect.DeepEqual(results[0].cells, []Cell{sampleCell}) {
		t.Errorf("got %v, %v", results, err)
	}
}

// The schema names no kind of compaction, and HBase sends three.
func TestAnyCompactionCounts(t *testing.T) {
	for state := range pb.RegionLoad_CompactionState(4) {
		param := encode(&pb.GetRegionLoadResponse{RegionLoads: []*pb.RegionLoad{{RegionSpecifier: regionSpecifier("r"), CompactionState: &state}}})
		if load, err := decodeRegionLoad(reply{param: param}, "r"); err != nil || load.compacting != (state != 0) {
			t.Errorf("state %d: got %+v, %v", state, load, err)
		}
	}
}

// No test on HBase can tell an fsync from a weaker sync, so this one holds the very bytes.
func TestEveryMutationAsksForFsync(t *testing.T) {
	const fsyncWAL = "\x30\x04" // field 6 is 4
	s := share{cells: []Cell{sampleCell}}
	for _, r := range []request{
		multiRequest("r", []*job{s.job(Put)}), multiRequest("r", []*job{s.job(DeleteVersion)}), checkAndPutRequest("r", Condition{}, s.cells),
	} {
		if !strings.Contains(string(r.param), fsyncWAL) {
			t.Errorf("%s does not ask for FSYNC_WAL: %x", r.method, r.param)
		}
	}
}
