package schematest

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"
)

// Check finds every message of its package. This test finds a package that never calls it.
func TestEveryPackageWithMessagesIsChecked(t *testing.T) {
	root, err := moduleRoot()
	must(t, err)
	tree, checked := os.DirFS(root), 0
	must(t, fs.WalkDir(tree, ".", func(dir string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		if dir != "." && strings.HasPrefix(entry.Name(), ".") || entry.Name() == "testdata" {
			return fs.SkipDir
		}
		code, err := readSource(root, dir)
		must(t, err)
		schema, err := readSchema(root, dir)
		must(t, err)
		if len(code.messages)+len(schema.messages) == 0 {
			return nil
		}
		checked++
		if test, _ := fs.ReadFile(tree, path.Join(dir, "schema_test.go")); !strings.Contains(string(test), "schematest.Check(") {
			t.Errorf("%s has messages, so it needs a .proto file, and a schema_test.go that calls schematest.Check", dir)
		}
		return nil
	}))
	if checked == 0 {
		t.Errorf("found no messages below %s", root)
	}
}
