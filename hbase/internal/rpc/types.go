package rpc

import "math"

// TableName is a table's full name.
type TableName struct {
	Namespace, Name string
}

// String is the name as HBase writes it, in hbase:meta too.
func (t TableName) String() string {
	if t.Namespace == "default" {
		return t.Name
	}
	return t.Namespace + ":" + t.Name
}

// Timestamp is a cell's version, below 1<<63.
type Timestamp uint64

// Cell is one version of one column of a row.
type Cell struct {
	Row, Family, Qualifier string
	Timestamp              Timestamp
	Value                  []byte
	// omitted is the size of the value that a scan with NoValues left out.
	omitted int
}

// StoredSize is about what the cell takes in HBase's files before any compression.
func (c Cell) StoredSize() int { return c.size() + c.omitted }

// Range is the rows from Start, included, to End, excluded. An empty End is the table's end.
type Range struct {
	Start, End string
}

// Contains reports whether the row lies in the range.
func (r Range) Contains(row string) bool { return r.Start <= row && (r.End == "" || row < r.End) }

// TimeRange is the timestamps from From, included, to To, excluded. The zero
// value is all of them.
type TimeRange struct {
	From, To Timestamp
}

// Columns selects cells in a row. The zero value selects all.
type Columns struct {
	Family     string
	Qualifiers []string // within Family; none means all
}

// Get asks for the newest version in Time of some of one row's columns.
type Get struct {
	Row string
	Columns
	Time TimeRange
	// MaxCells, if positive, cuts the result short.
	MaxCells int
}

// Scan asks for the rows from Start, included, to Stop, excluded. An empty
// Stop is the table's end.
type Scan struct {
	Start, Stop string
	Columns
	Time TimeRange
	// MinQualifier leaves out the lower qualifiers of every row.
	MinQualifier string
	// AllVersions asks for each version in Time, newest first, not only the newest.
	AllVersions bool
	// NoValues leaves the cells' values empty. It excludes MinQualifier.
	NoValues bool
	// NoCache keeps a bulk read from evicting the server's block cache.
	NoCache bool
	// MaxRows, if positive, ends the scan after that many rows.
	MaxRows int
	// ChunkBytes, if positive, is about how much the caller expects to read.
	ChunkBytes int
}

// Op is what a batch does with its cells.
type Op uint8

const (
	// Put writes each cell.
	Put Op = iota
	// DeleteVersion removes the one version that each cell names.
	DeleteVersion
)

// Condition holds when a column's newest value equals Value. An empty Value
// stands for an absent column.
type Condition struct {
	Family, Qualifier string
	Value             []byte
}

// Attributes are the settings of a table or family, under HBase's own names.
type Attributes map[string]string

// Schema describes a table.
type Schema struct {
	Attributes Attributes
	Families   map[string]Attributes
}

// HBase's default limits, and ours on what one call carries.
const (
	maxRowBytes  = math.MaxInt16
	maxCellBytes = 10 << 20

	maxBatchActions = 1000
	maxBatchBytes   = 4 << 20
	maxChunkBytes   = 2 << 20
	maxReplyBytes   = 1 << 30
	// maxMessageBytes bounds a reply apart from its cells, since a broken message
	// can decode to fifty times its size. A stack trace for every action fits.
	maxMessageBytes = 64 << 20
)
