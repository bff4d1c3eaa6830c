package statement

import (
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func put(key, attr, value string) Statement {
	return Statement{Verb: Put, Key: key, Attrs: []string{attr}, Values: []string{value}}
}

func TestParse(t *testing.T) {
	for text, want := range map[string]Statement{
		" GET\tk a  b ":              {Verb: Get, Key: "k", Attrs: []string{"a", "b"}},
		`delete "" "a b"`:            {Verb: Delete, Attrs: []string{"a b"}},
		`scan a "" 10`:               {Verb: Scan, Key: "a", Limit: 10},
		"scan":                       {Verb: Scan},
		`use "a b"`:                  {Verb: Use, Group: "a b"},
		"add k a +010":               {Verb: Add, Key: "k", Attrs: []string{"a"}, Increment: txlog.Add{Delta: 10}},
		"add k a -5 0":               {Verb: Add, Key: "k", Attrs: []string{"a"}, Increment: txlog.Add{Delta: -5, Bounded: true}},
		"commit":                     {Verb: Commit},
		"put k=1 a=b=c":              put("k=1", "a", "b=c"),
		"put k a=":                   put("k", "a", ""),
		`put k a={"b":"C:\new"}#`:    put("k", "a", `{"b":"C:\new"}#`),
		`put k "a=b"="\x00\xff é\n"`: put("k", "a=b", "\x00\xff é\n"),
		`put k 'a=b \n'`:             put("k", "a", `b \n`),
		`put k a='"b" c'`:            put("k", "a", `"b" c`),
	} {
		if got, err := Parse(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %#v, %v", text, got, err)
		}
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"selec\x1b k":                    `unknown statement "selec\x1b"`,
		"get":                            "write get KEY",
		"put k":                          "write put KEY ATTR=VALUE",
		"put k a = 1":                    `"a" is not ATTR=VALUE`,
		"use a b":                        "write use GROUP",
		`use ""`:                         "the group name is empty",
		"add k a":                        "write add KEY ATTR DELTA [MIN]",
		"add k a 1.5":                    `the delta "1.5" is not a whole number`,
		"add k a 1 -9223372036854775809": "the minimum \"-9223372036854775809\" does not fit",
		"use " + strings.Repeat("g", txlog.MaxGroup+1): "257 bytes and the limit is 256",
		"commit now":   "too many words",
		"scan a b -1":  "not a number of rows",
		`get "k`:       "not closed",
		`get 'k`:       "not closed",
		`get "k"x`:     "follows a closing quote",
		`put k a="\q"`: `bad escape \q`,
		"get " + strings.Repeat("k", txlog.MaxKey+1): "4097 bytes and the limit is 4096",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func TestArgumentsAreLiteralUnlessQuoted(t *testing.T) {
	args := []string{`"k"`, `a b="\x00 ="`}
	for quoted, want := range map[bool]Statement{false: put(`"k"`, "a b", `"\x00 ="`), true: put("k", "a b", "\x00 =")} {
		if got, err := FromArgs(Put, args, quoted); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("quoted %t: got %#v, %v", quoted, got, err)
		}
	}
}

func TestReaderTakesTextAsPeopleSaveIt(t *testing.T) {
	const script = "# a comment\r\n\r\nput k a=é\r\ncommit"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(script)
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{script, "\ufeff" + script, wide, strings.ReplaceAll(script, "\n", "")} {
		r := NewReader(iotest.OneByteReader(strings.NewReader(text)))
		for i, want := range []Statement{put("k", "a", "é"), {Verb: Commit}} {
			if got, err := r.Next(); err != nil || !reflect.DeepEqual(got, want) || r.Line() != 3+i {
				t.Errorf("%q: got %#v at line %d, %v", text, got, r.Line(), err)
			}
		}
		if _, err := r.Next(); !errors.Is(err, io.EOF) {
			t.Errorf("%q ends with %v", text, err)
		}
	}
}

func TestReaderNeverReturnsPartOfALine(t *testing.T) {
	for name, rest := range map[string]io.Reader{
		"not text": strings.NewReader("\xe9\n"),
		"failure":  iotest.ErrReader(errors.New("broken")),
		"too long": strings.NewReader(strings.Repeat(" ", maxLine)),
	} {
		r := NewReader(io.MultiReader(strings.NewReader("get k\ndelete k "), rest))
		if _, err := r.Next(); err != nil {
			t.Fatal(err)
		}
		s, err := r.Next()
		if bad, ok := errors.AsType[*Error](err); !ok || bad.Line != 2 || !bad.Final {
			t.Errorf("%s: got %#v, %v", name, s, err)
		}
	}
}

// Any input is read without a panic, and whatever get prints, put reads back.
func FuzzReader(f *testing.F) {
	f.Add("put k a=1\nscan \"\\x00\" '' 3\ncommit\n", "a", "1")
	f.Add("\xff\xfeg\x00e\x00t\x00", "=", "\x00\r\n\xff")
	f.Add("put \"\\", "'", "\ufeff #")
	f.Fuzz(func(t *testing.T, input, attr, value string) {
		for r := NewReader(strings.NewReader(input)); ; {
			_, err := r.Next()
			bad, isBad := errors.AsType[*Error](err)
			if errors.Is(err, io.EOF) || isBad && bad.Final {
				break
			} else if err != nil && (!isBad || bad.Line != r.Line()) {
				t.Fatalf("%v does not name line %d", err, r.Line())
			}
		}
		if txlog.CheckCell(input, attr, []byte(value)) != nil {
			return
		}
		line := "put " + printable.NewRow(input, map[string][]byte{attr: []byte(value)}).String()
		if got, err := NewReader(strings.NewReader(line)).Next(); err != nil || !reflect.DeepEqual(got, put(input, attr, value)) {
			t.Errorf("%s: got %#v, %v", line, got, err)
		}
	})
}
