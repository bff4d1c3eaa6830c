// Command generate.d is the body of scripts/generate. It stands in for protoc,
// which is no Go module: it compiles the .proto files below the working
// directory, and hands them to protoc-gen-go.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// files holds the contents of files by their paths, which have forward slashes.
type files map[string][]byte

func main() {
	check := flag.Bool("check", false, "change nothing, and fail if the generated code is stale")
	flag.Parse()
	if err := run(".", *check); err != nil {
		fmt.Fprintln(os.Stderr, "scripts/generate:", err)
		os.Exit(1)
	}
}

func run(root string, check bool) error {
	schemas, err := readAll(root, ".proto")
	if err != nil {
		return err
	}
	have, err := readAll(root, ".pb.go")
	if err != nil {
		return err
	}
	want, err := generate(schemas)
	if err != nil {
		return err
	}
	stale := differences(have, want)
	if check && len(stale) > 0 {
		return fmt.Errorf("not what the .proto files give: %s; run scripts/generate and commit the result", strings.Join(stale, ", "))
	}
	for _, name := range stale {
		path := filepath.Join(root, name)
		if code, wanted := want[name]; wanted {
			err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, code, 0o644))
		} else {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}

// readAll reads the files below root whose names end in suffix. Like the go
// command, it passes over dot folders and testdata, and also over Maven's output.
func readAll(root, suffix string) (files, error) {
	found, tree := files{}, os.DirFS(root)
	err := fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || path == ".":
		case entry.IsDir() && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testdata" || entry.Name() == "target"):
			return fs.SkipDir
		case strings.HasSuffix(path, suffix):
			found[path], err = fs.ReadFile(tree, path)
		}
		return err
	})
	return found, err
}

// differences lists the files that are not the same in both, or only in one.
func differences(a, b files) []string {
	both := maps.Clone(a)
	maps.Copy(both, b)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(both)), func(name string) bool {
		return a[name] != nil && b[name] != nil && bytes.Equal(a[name], b[name])
	})
}
