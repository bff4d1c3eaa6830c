package rpc

import (
	"bytes"
	"errors"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
)

var (
	sampleCell  = Cell{Row: "row", Family: "d", Qualifier: "q", Timestamp: 7, Value: []byte("value")}
	sampleBlock = appendCell(nil, &sampleCell, Put)
	sampleFault = message{}.string(1, "org.apache.hadoop.hbase.RegionTooBusyException").string(2, "busy\x1b[2J\n\tat Somewhere.java")
)

func replyFrame(id callID, param message, block []byte) []byte {
	header := message{}.uint(1, uint64(id)).bytes(3, message{}.uint(1, uint64(len(block))))
	return append(protowire.AppendBytes(protowire.AppendBytes(nil, header), param), block...)
}

// multiReply answers the actions with those indexes, each with so many cells.
func multiReply(cells uint64, indexes ...uint64) message {
	var m message
	for _, i := range indexes {
		m = m.bytes(1, message{}.uint(1, i).bytes(2, message{}.uint(2, cells)))
	}
	return message{}.bytes(1, m)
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
	frame = protowire.AppendBytes(nil, message{}.bytes(2, sampleFault))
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
	family := Attributes{"TTL": "1"}.appendTo(message{}.string(1, "d"))
	for _, param := range []message{
		multiReply(1, 0), multiReply(1<<40, 0), message{}.bytes(1, message{}.bytes(2, sampleFault)),
		message{}.uint(1, 1).uint(2, 5).bool(3, true).bool(7, true).bool(8, true), message{}.uint(1, 1<<31),
		message{}.bool(2, true), message{}.bytes(1, message{}.bytes(3, family)),
	} {
		f.Add([]byte(param), sampleBlock)
	}
	f.Fuzz(func(t *testing.T, param, block []byte) {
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
	})
}

func FuzzLocation(f *testing.F) {
	f.Add([]byte(message("\xff\x00\x00\x00\x02idPBUF").bytes(1, message{}.string(1, "host").uint(2, 16000))))
	f.Add([]byte(message("PBUF").uint(1, 1).string(3, "a").string(4, "b")))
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
	for name, r := range map[string]reply{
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
	if _, err := decodeProcessed(reply{}); !errors.Is(err, errMalformed) {
		t.Errorf("a swap with no verdict: got %v", err)
	}
}

func TestEveryMutationAsksForFsync(t *testing.T) {
	var d decoder
	s := share{cells: []Cell{sampleCell}}
	for _, m := range [][]byte{s.job(Put).actions[0], s.job(DeleteVersion).actions[0], checkAndPutRequest("r", Condition{}, s.cells).param} {
		if durability := d.find(d.find(m, 2).bytes, 6).uint; durability != 4 {
			t.Errorf("durability is %d, not FSYNC_WAL", durability)
		}
	}
}
