package rpc

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// The encoders of requests. Comments give the names in HBase's .proto files.

const filterPackage = "org.apache.hadoop.hbase.filter."

// greeting opens a connection with simple authentication.
func greeting(service service) []byte {
	// Servers send cell blocks, partial rows and scanner resets only to clients that claim a recent version.
	version := message{}.string(1, "2.6.0").string(2, "").string(3, "").string(4, "").string(5, "").string(6, "").
		uint(7, 2).uint(8, 6)
	header := message{}.
		bytes(1, message{}.string(1, "paxoscp")). // user_info.effective_user
		string(2, string(service)).
		string(3, cellCodec).
		bytes(5, version)
	return append(binary.BigEndian.AppendUint32([]byte("HBas\x00\x50"), uint32(len(header))), header...)
}

// request is one call.
type request struct {
	method string
	param  message
	block  []byte
}

// prefix is all of the call's frame that comes before its param.
func (r *request) prefix(id callID) []byte {
	header := make(message, 0, 48).uint(1, uint64(id)).string(3, r.method).
		bool(4, true). // request_param
		uint(7, uint64(replyTimeout.Milliseconds()))
	if len(r.block) > 0 {
		header = header.bytes(5, message{}.uint(1, uint64(len(r.block)))) // cell_block_meta.length
	}
	b := protowire.AppendBytes(make([]byte, 4, 64), header)
	b = protowire.AppendVarint(b, uint64(len(r.param)))
	binary.BigEndian.PutUint32(b, uint32(len(b)-4+len(r.param)+len(r.block)))
	return b
}

func regionSpecifier(name string) message {
	return message{}.uint(1, 1).string(2, name) // type REGION_NAME
}

func (c Columns) appendTo(m message, n protowire.Number) message {
	if c.Family == "" {
		return m
	}
	column := make(message, 0, 64).string(1, c.Family)
	for _, q := range c.Qualifiers {
		column = column.string(2, q)
	}
	return m.bytes(n, column)
}

func (t TimeRange) appendTo(m message, n protowire.Number) message {
	if t == (TimeRange{}) {
		return m
	}
	return m.bytes(n, make(message, 0, 24).uint(1, uint64(t.From)).uint(2, uint64(t.To)))
}

// action is a Multi's Action, less its index.
func (g *Get) action() message {
	m := g.Time.appendTo(g.appendTo(make(message, 0, 128).string(1, g.Row), 2), 5)
	if g.MaxCells > 0 {
		m = m.uint(8, uint64(g.MaxCells)) // store_limit
	}
	return make(message, 0, len(m)+4).bytes(3, m)
}

// mutation is a MutationProto whose cells are in the cell block.
func mutation(op Op, row string, cells int) message {
	const put, del, fsyncWAL = 2, 3, 4
	kind := uint64(put)
	if op == DeleteVersion {
		kind = del
	}
	return make(message, 0, len(row)+16).string(1, row).uint(2, kind).uint(6, fsyncWAL).uint(8, uint64(cells))
}

func multiRequest(region string, jobs []*job) request {
	actions := message{}.bytes(1, regionSpecifier(region))
	var block []byte
	var action message
	index := uint64(0)
	for _, j := range jobs {
		for _, a := range j.actions {
			action = append(action[:0].uint(1, index), a...)
			actions = actions.bytes(3, action)
			index++
		}
		block = append(block, j.block...)
	}
	return request{method: "Multi", param: message{}.bytes(1, actions), block: block}
}

func checkAndPutRequest(region string, test Condition, cells []Cell) request {
	const equal = 2
	comparator := message{}.string(1, filterPackage+"BinaryComparator").
		bytes(2, message{}.bytes(1, message{}.bytes(1, test.Value)))
	condition := message{}.string(1, cells[0].Row).string(2, test.Family).string(3, test.Qualifier).
		uint(4, equal).bytes(5, comparator)
	r := request{method: "Mutate"}
	r.param = message{}.bytes(1, regionSpecifier(region)).bytes(2, mutation(Put, cells[0].Row, len(cells))).bytes(3, condition)
	for i := range cells {
		r.block = appendCell(r.block, &cells[i], Put)
	}
	return r
}

// openScanner is the part of a ScanRequest that opens a scanner at start.
func (s *Scan) openScanner(region, start string) message {
	chunk := maxChunkBytes
	if s.ChunkBytes > 0 {
		// The server counts each cell's heap overhead too.
		chunk = min(2*min(s.ChunkBytes, chunk)+16<<10, chunk)
	}
	m := s.Time.appendTo(s.appendTo(nil, 1), 6).string(3, start).string(4, s.Stop).
		bool(8, !s.NoCache).     // cache_blocks
		uint(10, uint64(chunk)). // max_result_size
		bool(21, true).          // include_start_row
		bool(22, false)          // include_stop_row
	if s.AllVersions {
		m = m.uint(7, math.MaxInt32)
	}
	switch {
	case s.NoValues:
		m = m.bytes(5, filter("KeyOnlyFilter", message{}.bool(1, true))) // len_as_val
	case s.MinQualifier != "":
		m = m.bytes(5, filter("ColumnRangeFilter", message{}.string(1, s.MinQualifier).bool(2, true)))
	}
	return message{}.bytes(1, regionSpecifier(region)).bytes(2, m)
}

func filter(class string, settings message) message {
	return message{}.string(1, filterPackage+class).bytes(2, settings)
}

func useScanner(id uint64) message { return message{}.uint(3, id) }

// scanRequest asks for a scanner's chunk number seq. With maxRows above 0 the
// server closes the scanner once this chunk completes that many rows.
func scanRequest(scanner message, seq uint64, maxRows int) request {
	return request{method: "Scan", param: scanner.
		uint(4, math.MaxInt32). // number_of_rows
		uint(6, seq).           // next_call_seq
		bool(7, true).          // client_handles_partials
		bool(8, true).          // client_handles_heartbeats
		uint(11, uint64(min(maxRows, math.MaxInt32)))}
}

func closeScannerRequest(id uint64) request {
	return request{method: "Scan", param: useScanner(id).uint(4, 0).bool(5, true)}
}

func (t TableName) message() message {
	return message{}.string(1, t.Namespace).string(2, t.Name)
}

func (a Attributes) appendTo(m message) message {
	for _, name := range slices.Sorted(maps.Keys(a)) {
		m = m.bytes(2, message{}.string(1, name).string(2, a[name]))
	}
	return m
}

func describeRequest(table TableName) request {
	return request{method: "GetTableDescriptors", param: message{}.bytes(1, table.message())}
}

func createNamespaceRequest(name string) request {
	return request{method: "CreateNamespace", param: message{}.bytes(1, message{}.string(1, name))}
}

func createTableRequest(table TableName, schema Schema) request {
	m := schema.Attributes.appendTo(message{}.bytes(1, table.message()))
	for _, name := range slices.Sorted(maps.Keys(schema.Families)) {
		m = m.bytes(3, schema.Families[name].appendTo(message{}.string(1, name)))
	}
	return request{method: "CreateTable", param: message{}.bytes(1, m)}
}

func flushRequest(region string) request {
	return request{method: "FlushRegion", param: message{}.bytes(1, regionSpecifier(region))}
}

func majorCompactRequest(region string) request {
	return request{method: "CompactRegion", param: message{}.bytes(1, regionSpecifier(region)).bool(2, true)}
}

func regionLoadRequest(table TableName) request {
	return request{method: "GetRegionLoad", param: message{}.bytes(1, table.message())}
}
