package rpc

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/paxoscp/paxoscp/hbase/internal/pb"
)

// The encoders of requests. Package pb says what each field means.

const filterPackage = "org.apache.hadoop.hbase.filter."

// greeting opens a connection with simple authentication.
func greeting(service service) []byte {
	header := encode(&pb.ConnectionHeader{
		UserInfo:            &pb.UserInformation{EffectiveUser: new("paxoscp")},
		ServiceName:         new(string(service)),
		CellBlockCodecClass: new(cellCodec),
		// Servers send cell blocks, partial rows and scanner resets only to clients that claim a recent version.
		VersionInfo: &pb.VersionInfo{
			Version: new("2.6.0"), VersionMajor: proto.Uint32(2), VersionMinor: proto.Uint32(6),
			Url: new(""), Revision: new(""), User: new(""), Date: new(""), SrcChecksum: new(""),
		},
	})
	return append(binary.BigEndian.AppendUint32([]byte("HBas\x00\x50"), uint32(len(header))), header...)
}

// request is one call.
type request struct {
	method string
	param  []byte // the method's request, encoded
	block  []byte
}

// prefix is all of the call's frame that comes before its param.
func (r *request) prefix(id callID) []byte {
	m := &pb.RequestHeader{
		CallId:       new(uint32(id)),
		MethodName:   &r.method,
		RequestParam: new(true),
		Timeout:      new(uint32(replyTimeout.Milliseconds())),
	}
	if len(r.block) > 0 {
		m.CellBlockMeta = &pb.CellBlockMeta{Length: new(uint32(len(r.block)))}
	}
	header := encode(m)
	b := binary.AppendUvarint(make([]byte, 4, 64), uint64(len(header)))
	b = binary.AppendUvarint(append(b, header...), uint64(len(r.param)))
	binary.BigEndian.PutUint32(b, uint32(len(b)-4+len(r.param)+len(r.block)))
	return b
}

func regionSpecifier(name string) *pb.RegionSpecifier {
	return &pb.RegionSpecifier{Type: pb.RegionSpecifier_REGION_NAME.Enum(), Value: []byte(name)}
}

func (c Columns) columnMessages() []*pb.Column {
	if c.Family == "" {
		return nil
	}
	return []*pb.Column{{Family: []byte(c.Family), Qualifier: byteSlices(c.Qualifiers)}}
}

func (t TimeRange) message() *pb.TimeRange {
	if t == (TimeRange{}) {
		return nil
	}
	return &pb.TimeRange{From: new(uint64(t.From)), To: new(uint64(t.To))}
}

func (g *Get) message() *pb.Get {
	m := &pb.Get{Row: []byte(g.Row), Column: g.columnMessages(), TimeRange: g.Time.message()}
	if g.MaxCells > 0 {
		m.StoreLimit = new(uint32(g.MaxCells))
	}
	return m
}

// All mutations point to these, which saves two allocations for each row.
var (
	mutationTypes = [...]pb.MutationProto_MutationType{Put: pb.MutationProto_PUT, DeleteVersion: pb.MutationProto_DELETE}
	durability    = pb.MutationProto_FSYNC_WAL
)

// mutation changes a row by so many cells of the cell block.
func mutation(op Op, row string, cells int) *pb.MutationProto {
	return &pb.MutationProto{
		Row:                 []byte(row),
		MutateType:          &mutationTypes[op],
		Durability:          &durability,
		AssociatedCellCount: new(int32(cells)),
	}
}

// multiRequest numbers the jobs' actions in order, and joins them in one call.
func multiRequest(region string, jobs []*job) request {
	batch := &pb.RegionAction{Region: regionSpecifier(region)}
	var block []byte
	for _, j := range jobs {
		batch.Action = append(batch.Action, j.actions...)
		block = append(block, j.block...)
	}
	indexes := make([]uint32, len(batch.Action))
	for i, action := range batch.Action {
		indexes[i] = uint32(i)
		action.Index = &indexes[i]
	}
	return request{method: "Multi", param: encode(&pb.MultiRequest{RegionAction: []*pb.RegionAction{batch}}), block: block}
}

func checkAndPutRequest(region string, test Condition, cells []Cell) request {
	put := mutation(Put, cells[0].Row, len(cells))
	expected := &pb.ByteArrayComparable{Value: append([]byte{}, test.Value...)} // nil would leave the field out
	r := request{method: "Mutate", param: encode(&pb.MutateRequest{
		Region:   regionSpecifier(region),
		Mutation: put,
		Condition: &pb.Condition{
			Row:         put.Row,
			Family:      []byte(test.Family),
			Qualifier:   []byte(test.Qualifier),
			CompareType: pb.Condition_EQUAL.Enum(),
			Comparator: &pb.Comparator{
				Name:                 new(filterPackage + "BinaryComparator"),
				SerializedComparator: encode(&pb.BinaryComparator{Comparable: expected}),
			},
		},
	})}
	for i := range cells {
		r.block = appendCell(r.block, &cells[i], Put)
	}
	return r
}

func (s *Scan) message() *pb.Scan {
	chunk := maxChunkBytes
	if s.ChunkBytes > 0 {
		// The server counts each cell's heap overhead too.
		chunk = min(2*min(s.ChunkBytes, chunk)+16<<10, chunk)
	}
	m := &pb.Scan{
		Column:          s.columnMessages(),
		TimeRange:       s.Time.message(),
		StartRow:        []byte(s.Start),
		IncludeStartRow: new(true),
		StopRow:         []byte(s.Stop),
		IncludeStopRow:  new(false),
		CacheBlocks:     new(!s.NoCache),
		MaxResultSize:   new(uint64(chunk)),
	}
	if s.AllVersions {
		m.MaxVersions = proto.Uint32(math.MaxInt32)
	}
	switch {
	case s.NoValues:
		m.Filter = filter(&pb.KeyOnlyFilter{LenAsVal: new(true)})
	case s.MinQualifier != "":
		m.Filter = filter(&pb.ColumnRangeFilter{MinColumn: []byte(s.MinQualifier), MinColumnInclusive: new(true)})
	}
	return m
}

// filter wraps a filter's settings, whose message has the name of its Java class.
func filter(settings proto.Message) *pb.Filter {
	return &pb.Filter{Name: new(filterPackage + string(proto.MessageName(settings).Name())), SerializedFilter: encode(settings)}
}

// openScanner and useScanner say which scanner a [scanRequest] is for.
func (s *Scan) openScanner(region string) *pb.ScanRequest {
	return &pb.ScanRequest{Region: regionSpecifier(region), Scan: s.message()}
}

func useScanner(id uint64) *pb.ScanRequest { return &pb.ScanRequest{ScannerId: &id} }

// scanRequest completes m to ask for its scanner's chunk number seq. With maxRows
// above 0 the server closes the scanner once this chunk completes that many rows.
func scanRequest(m *pb.ScanRequest, seq uint64, maxRows int) request {
	m.NextCallSeq = &seq
	m.NumberOfRows = proto.Uint32(math.MaxInt32)
	m.LimitOfRows = new(uint32(min(maxRows, math.MaxInt32)))
	m.ClientHandlesPartials = new(true)
	m.ClientHandlesHeartbeats = new(true)
	return request{method: "Scan", param: encode(m)}
}

func closeScannerRequest(id uint64) request {
	return request{method: "Scan", param: encode(&pb.ScanRequest{ScannerId: &id, NumberOfRows: proto.Uint32(0), CloseScanner: new(true)})}
}

func (t TableName) message() *pb.TableName {
	return &pb.TableName{Namespace: []byte(t.Namespace), Qualifier: []byte(t.Name)}
}

func (a Attributes) messages() (pairs []*pb.BytesBytesPair) {
	for _, name := range slices.Sorted(maps.Keys(a)) {
		pairs = append(pairs, &pb.BytesBytesPair{First: []byte(name), Second: []byte(a[name])})
	}
	return pairs
}

func describeRequest(table TableName) request {
	return request{method: "GetTableDescriptors", param: encode(&pb.GetTableDescriptorsRequest{TableNames: []*pb.TableName{table.message()}})}
}

func createNamespaceRequest(name string) request {
	namespace := &pb.NamespaceDescriptor{Name: []byte(name)}
	return request{method: "CreateNamespace", param: encode(&pb.CreateNamespaceRequest{NamespaceDescriptor: namespace})}
}

func createTableRequest(table TableName, schema Schema) request {
	m := &pb.TableSchema{TableName: table.message(), Attributes: schema.Attributes.messages()}
	for _, name := range slices.Sorted(maps.Keys(schema.Families)) {
		m.ColumnFamilies = append(m.ColumnFamilies, &pb.ColumnFamilySchema{Name: []byte(name), Attributes: schema.Families[name].messages()})
	}
	return request{method: "CreateTable", param: encode(&pb.CreateTableRequest{TableSchema: m})}
}

func flushRequest(region string) request {
	return request{method: "FlushRegion", param: encode(&pb.FlushRegionRequest{Region: regionSpecifier(region)})}
}

func majorCompactRequest(region string) request {
	return request{method: "CompactRegion", param: encode(&pb.CompactRegionRequest{Region: regionSpecifier(region), Major: new(true)})}
}

func regionLoadRequest(table TableName) request {
	return request{method: "GetRegionLoad", param: encode(&pb.GetRegionLoadRequest{TableName: table.message()})}
}
