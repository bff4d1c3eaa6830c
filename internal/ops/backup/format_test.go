package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/bulktest"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var (
	must = bulktest.Must
	cell = bulktest.Cell
)

func quiet(string, txlog.Group) bulk.Progress { return bulk.Quiet }

func check(data []byte) (*File, error) {
	return Check(context.Background(), bytes.NewReader(data), quiet)
}

func cellsOf(t testing.TB, g Group) []wire.Cell {
	var cells []wire.Cell
	for c, err := range g.cells() {
		must(t, err)
		cells = append(cells, c)
	}
	return cells
}

type content struct {
	groupHead
	cells []wire.Cell
}

func encode(t testing.TB, origin Origin, groups ...content) []byte {
	var out bytes.Buffer
	w, err := newWriter(&out, origin)
	must(t, err)
	for _, g := range groups {
		_, err := w.group(g.groupHead, bulktest.Stream(g.cells), bulk.Quiet)
		must(t, err)
	}
	must(t, w.end())
	return out.Bytes()
}

// fixture returns a file that the first release wrote. It must never change.
func fixture(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/format1.backup")
	must(t, err)
	return data
}

func TestFormat1StaysReadableAndIsWhatIsWritten(t *testing.T) {
	origin := Origin{Cluster: "0123456789abcdef", UnixMilli: 1797638400000}
	want := []content{
		{groupHead{name: "bank", position: 41}, []wire.Cell{cell("alice", "balance", "70"), cell("alice", "name", "Alice"), cell("bob", "balance", "30")}},
		{groupHead{name: "empty", position: 0}, nil},
		{groupHead{name: "\xffbytes", position: 300}, bulktest.Awkward()},
	}
	f, err := check(fixture(t))
	must(t, err)
	if f.Origin != origin || len(f.Groups) != len(want) {
		t.Fatalf("got %+v", f)
	}
	for i, g := range f.Groups {
		if (groupHead{name: g.Name, position: g.Position}) != want[i].groupHead {
			t.Errorf("got group %q at %d, want %+v", g.Name, g.Position, want[i].groupHead)
		}
		bulktest.Equal(t, cellsOf(t, g), want[i].cells)
	}
	if !bytes.Equal(encode(t, origin, want...), fixture(t)) {
		t.Error("the writer has changed: raise the version and add a fixture")
	}
}

func refused(t *testing.T, what string, data []byte, cause string) {
	t.Helper()
	if _, err := check(data); !errors.Is(err, bulk.ErrInput) || !strings.Contains(err.Error(), cause) {
		t.Fatalf("%s: got %v, want a refusal with %q", what, err, cause)
	}
}

func TestEveryCutIsRefused(t *testing.T) {
	whole := fixture(t)
	refused(t, "no bytes", nil, "empty")
	for n := 1; n < len(whole); n++ {
		refused(t, fmt.Sprint(n, " bytes"), whole[:n], fmt.Sprintf("ends early, at byte %d;", n))
	}
}

func TestEveryFlippedBitIsRefused(t *testing.T) {
	data := fixture(t)
	for i := range data {
		for bit := range 8 {
			data[i] ^= 1 << bit
			refused(t, fmt.Sprintf("bit %d of byte %d", bit, i), data, "")
			data[i] ^= 1 << bit
		}
	}
}

func TestOtherFilesAreToldApart(t *testing.T) {
	whole := fixture(t)
	refused(t, "a line end more", append(slices.Clone(whole), '\n'), "the file goes on")
	refused(t, "two backups", slices.Concat(whole, whole), "the file goes on")
	refused(t, "newer", bytes.Replace(whole, []byte("backup 1\n"), []byte("backup 12\n"), 1), "format 12 and this release reads up to 1")
	refused(t, "copied as text", bytes.ReplaceAll(whole, []byte("\n"), []byte("\r\n")), "damaged")
	refused(t, "JSON Lines", []byte(`{"key":"k","attrs":{}}`), "paxoscp import")
	refused(t, "gzip", []byte("\x1f\x8b\x08\x00"), "gunzip")
}

func TestAFrameCannotBeDropped(t *testing.T) {
	data := fixture(t)
	f, err := check(data)
	must(t, err)
	from, to := f.Groups[1].start.offset, f.Groups[2].start.offset
	refused(t, "no third group frame", slices.Concat(data[:from], data[to:]), "checksum")
}

func TestWhatNoClusterHoldsIsRefusedDespiteItsChecksums(t *testing.T) {
	group := func(name txlog.Group, cells ...wire.Cell) content { return content{groupHead{name: name}, cells} }
	for what, groups := range map[string][]content{
		"the system group": {group("")},
		"a long name":      {group(txlog.Group(strings.Repeat("g", txlog.MaxGroup+1)))},
		"a group twice":    {group("g"), group("g")},
		"a cell twice":     {group("g", cell("k", "a", "1"), cell("k", "a", "2"))},
		"rows reversed":    {group("g", cell("l", "a", ""), cell("k", "a", ""))},
		"a large value":    {group("g", cell("k", "a", strings.Repeat("v", txlog.MaxValue+1)))},
	} {
		refused(t, what, encode(t, Origin{}, groups...), "damaged")
	}
}

func TestDamageAfterTheCheckIsNotTakenForTheEnd(t *testing.T) {
	data := fixture(t)
	f, err := check(data)
	must(t, err)
	data[f.Groups[0].start.offset] = byte(endFrame)
	if _, err := bulk.Count(t.Context(), f.Groups[0].cells(), bulk.Quiet); !errors.Is(err, bulk.ErrInput) {
		t.Fatalf("got %v, want a refusal", err)
	}
}

// FuzzCheck also seals its input in a frame, since no mutation gets past a checksum.
func FuzzCheck(f *testing.F) {
	f.Add(fixture(f), byte(endFrame))
	f.Add(codec.Marshal(&rows{{"k", []attr{{"a", []byte("1")}, {"b", nil}}}, {"l", []attr{{}}}}), byte(rowsFrame))
	f.Add(codec.Marshal(&groupHead{name: "h", position: 7}), byte(groupFrame))
	f.Fuzz(func(t *testing.T, data []byte, k byte) {
		var sealed bytes.Buffer
		w, err := newWriter(&sealed, Origin{})
		must(t, errors.Join(err, w.frame(groupFrame, codec.Marshal(&groupHead{name: "g"})), w.frame(kind(k), data), w.end()))
		for _, input := range [][]byte{data, sealed.Bytes()} {
			file, err := check(input)
			if errors.Is(err, bulk.ErrInput) {
				continue
			}
			must(t, err)
			for _, g := range file.Groups {
				cells := cellsOf(t, g)
				again, err := check(encode(t, file.Origin, content{groupHead{name: g.Name, position: g.Position}, cells}))
				must(t, err)
				bulktest.Equal(t, cellsOf(t, again.Groups[0]), cells)
			}
		}
	})
}
