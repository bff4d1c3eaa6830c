package bulk_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/bulktest"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var (
	must = bulktest.Must
	cell = bulktest.Cell
)

func collect(cells bulk.Cells) ([]wire.Cell, error) {
	var all []wire.Cell
	for c, err := range cells {
		if err != nil {
			return all, err
		}
		all = append(all, c)
	}
	return all, nil
}

func into(group txlog.Group) bulk.Import {
	return bulk.Import{Group: group, Checked: bulk.Quiet, Written: bulk.Quiet}
}

func FuzzAnyBytesSurviveJSONLines(f *testing.F) {
	for _, c := range bulktest.Awkward() {
		f.Add(c.Key, c.Attr, c.Value)
	}
	f.Fuzz(func(t *testing.T, key, attr string, value []byte) {
		if txlog.CheckCell(key, attr, value) != nil {
			return
		}
		want := []wire.Cell{{Key: key, Attr: attr, Value: value}}
		var text bytes.Buffer
		_, err := bulk.WriteLines(&text, bulktest.Stream(want), bulk.Quiet)
		must(t, err)
		got, err := collect(bulk.ReadLines(&text))
		must(t, err)
		bulktest.Equal(t, got, want)
	})
}

func TestExportLeavesOutARowThatAnErrorCutShort(t *testing.T) {
	broken := errors.New("broken")
	var text strings.Builder
	_, err := bulk.WriteLines(&text, bulk.Stream(func(emit func(wire.Cell) bool) error {
		for _, c := range []wire.Cell{cell("a", "x", "1"), cell("a", "y", "2"), cell("b", "x", "3")} {
			emit(c)
		}
		return broken
	}), bulk.Quiet)
	if want := `{"key":"a","attrs":{"x":"1","y":"2"}}` + "\n"; !errors.Is(err, broken) || text.String() != want {
		t.Fatalf("got %q, %v; want %q and the error", text.String(), err, want)
	}
}

func TestLinesAreReadAsPeopleSaveThem(t *testing.T) {
	const plain = `{"key":"é","attrs":{"a":"1"}}` + "\n" + `{"key":"k","attrs":{"b":"\ud83d\ude00"}}` + "\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + plain)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, text := range map[string]string{
		"mark":          "\ufeff" + plain,
		"UTF-16":        string(wide),
		"CRLF":          strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":            strings.ReplaceAll(plain, "\n", "\r"),
		"no last end":   strings.TrimSpace(plain),
		"blank lines":   "\n" + strings.ReplaceAll(plain, "\n", " \n\t\n"),
		"key last":      `{ "attrs": {"a": {"base64": "MQ=="}}, "key": "\u00e9" }` + plain[strings.Index(plain, "\n"):],
		"a missing row": plain + `{"key":"absent","attrs":{}}`,
	} {
		t.Run(name, func(t *testing.T) {
			got, err := collect(bulk.ReadLines(strings.NewReader(text)))
			must(t, err)
			bulktest.Equal(t, got, []wire.Cell{cell("é", "a", "1"), cell("k", "b", "😀")})
		})
	}
}

func TestABadLineIsNamed(t *testing.T) {
	long := func(n int) string { return strings.Repeat("x", n) }
	for _, bad := range []struct{ line, cause string }{
		{`key,a`, "not JSON"},
		{`{"key":"k","attrs":{"a":"1"}`, "not JSON"},
		{`{"key":"k","attrs":{}} {"key":"l","attrs":{}}`, "not JSON"},
		{`[{"key":"k","attrs":{}}]`, "JSON array"},
		{`"k"`, "the line is not an object"},
		{`{"attrs":{"a":"1"}}`, `"key" is missing`},
		{`{"key":"k"}`, `"attrs" is missing`},
		{`{"Key":"k","attrs":{}}`, `unknown field "Key"`},
		{`{"key":"k","key":"l","attrs":{}}`, `"key" twice`},
		{`{"key":7,"attrs":{}}`, "the key: expected a string"},
		{`{"key":"k","attrs":null}`, `"attrs" is not an object`},
		{`{"key":"k","attrs":{"a":null}}`, `attribute "a": expected a string`},
		{`{"key":"k","attrs":{"a":1.50}}`, "not 1.50"},
		{`{"key":"k","attrs":{"a":{"base64":"!"}}}`, "expected a string"},
		{`{"key":"k","attrs":{"a":{"base64":"","b":"lost"}}}`, "no other field"},
		{`{"key":"k","attrs":{"a":"1","a":"2"}}`, `"a" twice`},
		{`{"key":"k","attrs":{"a":"1"},"binary_attrs":[{"name":"a","value":"2"}]}`, "given twice"},
		{`{"key":"k","binary_attrs":[{"name":"a"}]}`, "must be a list"},
		{`{"key":"k","binary_attrs":{}}`, "must be a list"},
		{`{"key":"k","attrs":{"a":"\\\uDC00"}}`, `\uDC00 is half a character`},
		{`{"key":"k","attrs":{"\ud83d\u0041":""}}`, `\ud83d is half a character`},
		{`{"key":"caf` + "\xe9" + `","attrs":{}}`, "not UTF-8"},
		{`{"key":"` + long(txlog.MaxKey+1) + `","attrs":{"a":""}}`, "key is 4097 bytes"},
		{`{"key":"k","attrs":{"` + long(txlog.MaxAttr+1) + `":""}}`, "name is 1025 bytes"},
		{`{"key":"k","attrs":{"a":"` + long(txlog.MaxValue+1) + `"}}`, "value is 1048577 bytes"},
		{long(txlog.MaxValue + 101), "several lines"},
	} {
		text := `{"key":"good","attrs":{"a":"1"}}` + "\n\n" + bad.line + "\n"
		_, err := collect(bulk.ReadLinesUpTo(strings.NewReader(text), txlog.MaxValue+100))
		if !errors.Is(err, bulk.ErrInput) || !strings.HasPrefix(err.Error(), "line 3: ") || !strings.Contains(err.Error(), bad.cause) {
			t.Errorf("%.80s gives %v, want line 3 and %s", bad.line, err, bad.cause)
		}
	}
}

func TestImportChecksAllOfAFileOrPipeFirst(t *testing.T) {
	t.Parallel()
	c, want := bulktest.Start(t, localcluster.Options{}), bulktest.Numbered(2*bulk.InFlight, bulk.BatchBytes/2+1)
	var good strings.Builder
	_, err := bulk.WriteLines(&good, bulktest.Stream(want), bulk.Quiet)
	must(t, err)
	for group, open := range map[txlog.Group]func(string) io.Reader{
		"pipe": func(text string) io.Reader { return strings.NewReader(text) },
		// As standard input is after a script has read its first line.
		"file": func(text string) io.Reader {
			path := filepath.Join(t.TempDir(), "rows")
			must(t, os.WriteFile(path, []byte("title\n"+text), 0o600))
			file, err := os.Open(path)
			must(t, err)
			t.Cleanup(func() { file.Close() })
			_, err = file.Seek(int64(len("title\n")), io.SeekStart)
			must(t, err)
			return file
		},
	} {
		if _, err := c.Bulk.ImportLines(t.Context(), into(group), open(good.String()+"{")); !errors.Is(err, bulk.ErrInput) {
			t.Fatalf("%s: got %v, want a refusal", group, err)
		}
		bulktest.Equal(t, c.Scan("a", string(group)), nil)
		_, err = c.Bulk.ImportLines(t.Context(), into(group), open(good.String()))
		must(t, err)
		bulktest.Equal(t, c.Scan("a", string(group)), want)
	}

	silent, _ := io.Pipe()
	defer silent.Close()
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	if _, err := c.Bulk.ImportLines(ctx, into("g"), silent); !errors.Is(err, context.Canceled) {
		t.Fatalf("waiting for input: got %v, want the interruption", err)
	}
}
