package formats

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

var add = flag.Bool("add", false, "write the fixtures that are missing; those that exist are never changed")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %#v\nwant %#v", what, got, want)
	}
}

// stored returns a file of testdata, or nil if there is none.
func stored(t *testing.T, file string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", file))
	if !errors.Is(err, fs.ErrNotExist) {
		must(t, err)
	}
	return data
}

// extend appends to a file of testdata, which is the only way that one changes.
func extend(t *testing.T, file string, create func() []byte) {
	t.Helper()
	if !*add {
		t.Fatalf("testdata/%s lacks this fixture; if it is a new one, write it with -add", file)
	}
	data := create()
	if t.Failed() {
		t.FailNow()
	}
	f, err := os.OpenFile(filepath.Join("testdata", file), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, err)
	_, err = f.Write(data)
	must(t, errors.Join(err, f.Close()))
}

// golden returns the bytes of a line "NAME HEX" in a file of testdata.
func golden(t *testing.T, file, name string, create func() []byte) []byte {
	t.Helper()
	for line := range strings.Lines(string(stored(t, file))) {
		if digits, ok := strings.CutPrefix(line, name+" "); ok {
			data, err := hex.DecodeString(strings.TrimSpace(digits))
			must(t, err)
			return data
		}
	}
	extend(t, file, func() []byte { return fmt.Appendf(nil, "%s %x\n", name, create()) })
	return golden(t, file, name, create)
}

// unpacked returns a copy of the folder that an archive in testdata holds.
func unpacked(t *testing.T, file string, fill func(dir string)) string {
	t.Helper()
	if stored(t, file) == nil {
		extend(t, file, func() []byte {
			dir := t.TempDir()
			fill(dir)
			return pack(t, os.DirFS(dir))
		})
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(stored(t, file)))
	must(t, err)
	dir := t.TempDir()
	for archive := tar.NewReader(unzipped); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return dir
		}
		must(t, err)
		data, err := io.ReadAll(archive)
		must(t, err)
		name, err := filepath.Localize(header.Name)
		must(t, err)
		must(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(name)), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
}

// pack archives the files without their owners and times.
func pack(t *testing.T, folder fs.FS) []byte {
	var out bytes.Buffer
	zipped := gzip.NewWriter(&out)
	archive := tar.NewWriter(zipped)
	must(t, fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(folder, name)
		must(t, err)
		must(t, archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(data))}))
		_, err = archive.Write(data)
		return err
	}))
	must(t, errors.Join(archive.Close(), zipped.Close()))
	return out.Bytes()
}
