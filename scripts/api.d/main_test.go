package main

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

var released = map[string]string{
	"go.mod": "module m\ngo 1.26\n",
	"client/client.go": `package client
import "m/internal/cluster"
type Config = cluster.Config
func Open(path string) {}
func Close() {}
`,
	"extra/extra.go": "package extra\n",
	"internal/cluster/cluster.go": `package cluster
type Config struct {
	ID string
	Sites []Site
	cache *Cache
}
func (*Config) Check() Report { return Report{} }
type Site struct{ Name string }
type Report struct{ Valid bool }
type Cache struct{ Size int }
func Load() {}
`,
}

// checkout loads the released module with one piece of its text replaced.
func checkout(t *testing.T, from, to string) module {
	t.Helper()
	dir, files, found := t.TempDir(), fstest.MapFS{}, false
	for path, text := range released {
		found = found || strings.Contains(text, from)
		files[path] = &fstest.MapFile{Data: []byte(strings.Replace(text, from, to, 1))}
	}
	if !found {
		t.Fatalf("the module has no %q", from)
	}
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	m, err := load(dir)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestBreaks(t *testing.T) {
	before := checkout(t, "", "")
	for _, c := range []struct{ name, from, to, want string }{
		{"a removed function", "func Close() {}", "", "m/client: Close: removed"},
		{"a changed signature", "path string", "path []byte", "m/client: Open: changed"},
		{"a removed package", "package extra", "package main", "m/extra: removed"},
		{"a field behind an alias", "ID string", "", "Config.ID: removed"},
		{"a method behind an alias", "Check()", "check()", "(*Config).Check: removed"},
		{"a field of a field", "Name string", "Name int", "Site.Name: changed"},
		{"a field of a result", "Valid bool", "", "Report.Valid: removed"},

		{"an added function", "func Close() {}", "func Close() {}\nfunc Flush() {}", ""},
		{"an added field", "ID string", "ID, Region string", ""},
		{"an internal function", "func Load() {}", "", ""},
		{"a type behind an unexported field", "Size int", "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := strings.Join(breaks(before, checkout(t, c.from, c.to)), "\n")
			if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestNothingToCompareIsAnError(t *testing.T) {
	if err := run(t.TempDir(), t.TempDir()); err == nil {
		t.Error("two empty folders passed")
	}
}
