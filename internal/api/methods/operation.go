package methods

import (
	"cmp"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/txclient"
)

// maxPrefixes bounds the work for each cell of a row.
const maxPrefixes = 256

// target is where an operation works, and what it needs there.
type target struct {
	group string
	needs gate.Rights
}

// targetOf checks an operation's form. In a single call, only is that call's group.
func targetOf(op *pb.Operation, only string) (target, error) {
	var t target
	var id string
	var local bool
	switch r := op.GetRequest().(type) {
	case *pb.Operation_Get:
		t, local = target{r.Get.GetGroup(), gate.ToRead}, r.Get.GetLocal()
	case *pb.Operation_Scan:
		t, local = target{r.Scan.GetGroup(), gate.ToRead}, r.Scan.GetLocal()
	case *pb.Operation_Put:
		if len(r.Put.GetCells()) == 0 {
			return t, fault.Invalid("a put needs at least one cell")
		}
		t, id = target{r.Put.GetGroup(), gate.ToWrite}, r.Put.GetId()
	case *pb.Operation_Delete:
		t, id = target{r.Delete.GetGroup(), gate.ToWrite}, r.Delete.GetId()
	case *pb.Operation_Add:
		// Whether a bound holds tells of the value.
		t, id = target{r.Add.GetGroup(), gate.Rights{Read: r.Add.Min != nil || r.Add.GetNeedsSum(), Write: true}}, r.Add.GetId()
	default:
		return t, fault.Invalid("an operation has no request, or one that this release does not know")
	}
	t.group = cmp.Or(t.group, only)
	switch {
	case max(len(op.GetGet().GetPrefixes()), len(op.GetScan().GetPrefixes()), len(op.GetDelete().GetPrefixes())) > maxPrefixes:
		return t, fault.New(pb.Reason_TOO_LARGE, "an operation has over %d prefixes", maxPrefixes)
	case id != "" || local:
		return t, fault.Invalid(`"id" and "local" belong to the whole transaction, not to one of its operations`)
	case only != "" && t.group != only:
		return t, fault.Invalid("a single call works in one group, not in %q and %q: use Transact", only, t.group)
	}
	return t, nil
}

// choice picks cells of a row. The empty choice picks all.
type choice struct{ attrs, prefixes []string }

// chooser is a request that picks cells.
type chooser interface {
	GetAttrs() [][]byte
	GetPrefixes() [][]byte
}

func choiceOf(req chooser) choice {
	c := choice{toStrings(req.GetAttrs()), toStrings(req.GetPrefixes())}
	slices.Sort(c.attrs)
	return c
}

func (c choice) all() bool { return len(c.attrs)+len(c.prefixes) == 0 }

func (c choice) picks(attr string) bool {
	_, named := slices.BinarySearch(c.attrs, attr)
	return named || c.all() || slices.ContainsFunc(c.prefixes, func(prefix string) bool { return strings.HasPrefix(attr, prefix) })
}

// toRead returns the attributes to ask for, or none for the whole row.
func (c choice) toRead() []string {
	if len(c.prefixes) > 0 {
		return nil
	}
	return c.attrs
}

// cells returns the picked cells in order, and about their size in a reply.
func (c choice) cells(row txclient.Row) (cells []*pb.Cell, size int64) {
	for attr, value := range row.Attrs {
		if c.picks(attr) {
			cells = append(cells, &pb.Cell{Attr: []byte(attr), Value: value})
			size += int64(len(attr) + len(value) + cellOverhead)
		}
	}
	slices.SortFunc(cells, func(a, b *pb.Cell) int { return strings.Compare(string(a.Attr), string(b.Attr)) })
	return cells, size
}

// cellOverhead exceeds what the encoding adds to a cell.
const cellOverhead = 16
