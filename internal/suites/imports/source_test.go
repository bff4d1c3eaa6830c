package imports

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// source is a module as the checks see it.
type source struct {
	folders   []string
	files     []file
	positions *token.FileSet
	// imports has what each package's code imports, tests aside.
	imports map[string][]string
}

// file is one Go file.
type file struct {
	name, pkg string
	imports   []string
	syntax    *ast.File
}

func (f file) isTest() bool { return strings.HasSuffix(f.name, "_test.go") }

// read parses a module. It leaves out dot folders, the folders that .gitignore names,
// test data and modules within the module.
func read(t *testing.T, root fs.FS) *source {
	t.Helper()
	gitignore, _ := fs.ReadFile(root, ".gitignore") // without one, nothing is ignored
	ignored := strings.Fields(string(gitignore))
	s := &source{positions: token.NewFileSet(), imports: map[string][]string{}}
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case !entry.IsDir():
			return s.addFile(root, name)
		case strings.HasPrefix(entry.Name(), "."), slices.ContainsFunc(ignored, func(line string) bool { return strings.Trim(line, "/") == name }):
			return fs.SkipDir
		}
		s.folders = append(s.folders, name)
		if _, err := fs.Stat(root, path.Join(name, "go.mod")); err == nil || entry.Name() == "testdata" {
			return fs.SkipDir
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *source) addFile(root fs.FS, name string) error {
	if path.Ext(name) != ".go" {
		return nil
	}
	text, err := fs.ReadFile(root, name)
	if err != nil {
		return err
	}
	f := file{name: name, pkg: path.Join(module, path.Dir(name))}
	if f.syntax, err = parser.ParseFile(s.positions, name, text, parser.SkipObjectResolution); err != nil {
		return err
	}
	for _, spec := range f.syntax.Imports {
		f.imports = append(f.imports, pathOf(spec))
	}
	s.files = append(s.files, f)
	if !f.isTest() {
		s.imports[f.pkg] = append(s.imports[f.pkg], f.imports...)
	}
	return nil
}

func pathOf(spec *ast.ImportSpec) string {
	pkg, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
	return pkg
}
