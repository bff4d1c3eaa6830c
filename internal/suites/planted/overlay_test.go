package planted

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"
)

// selector is the environment variable that names the bug to turn on.
const selector = "PAXOSCP_PLANTED_BUG"

// root is the module's directory, from this package's.
const root = "../../.."

// binaries is a directory of test binaries that have all the bugs in them.
type binaries string

// build compiles the tests of some packages, given by their paths in the module.
func build(t *testing.T, packages ...string) binaries {
	dir := t.TempDir()
	args := []string{"test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", writeOverlay(t, dir), "-o", dir + string(filepath.Separator)}
	for _, p := range packages {
		args = append(args, "./"+p)
	}
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("the planted bugs do not compile: %v\n%s", err, out)
	}
	return binaries(dir)
}

// run runs a package's tests with one bug turned on, or with none if it is empty.
func (dir binaries) run(t *testing.T, bug, pkg string, args ...string) (output string, passed bool) {
	cmd := exec.CommandContext(t.Context(), filepath.Join(string(dir), path.Base(pkg)+".test"), append(args, "-test.v")...)
	// A property test that fails saves its input, which must not land in the checkout.
	cmd.Dir = t.TempDir()
	// Several run at once, and virtual time is fastest on one thread.
	cmd.Env = append(os.Environ(), selector+"="+bug, "GOMAXPROCS=1")
	out, err := cmd.CombinedOutput()
	// Go exits with 1 after a failure and 2 after a panic. Anything else says nothing of the bug.
	if code := cmd.ProcessState.ExitCode(); code < 0 || code > 2 {
		t.Fatalf("the tests of %s did not run to an end: %v", pkg, err)
	}
	return string(out), err == nil
}

// writeOverlay writes the changed files to dir, and returns the path of their list.
func writeOverlay(t *testing.T, dir string) string {
	contents := map[string]string{}
	for _, b := range bugs {
		for _, e := range b.edits {
			if _, done := contents[e.file]; done {
				continue
			}
			source := parse(t, e.file)
			contents[e.file] = source.withBugs(t)
			contents[path.Join(path.Dir(e.file), "planted_bug.go")] = fmt.Sprintf(
				"package %s\nimport \"os\"\nvar plantedBug = os.Getenv(%q)\n", source.syntax.Name, selector)
		}
	}
	replace := map[string]string{}
	for file, content := range contents {
		replace[file] = writeFile(t, filepath.Join(dir, strings.ReplaceAll(file, "/", "_")), content)
	}
	list, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		t.Fatal(err)
	}
	return writeFile(t, filepath.Join(dir, "overlay.json"), string(list))
}

func writeFile(t *testing.T, name, content string) string {
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

// source is one of the product's files.
type source struct {
	name, text string
	syntax     *ast.File
}

func parse(t *testing.T, name string) source {
	text, err := os.ReadFile(filepath.Join(root, name))
	if err != nil {
		t.Fatal(err)
	}
	syntax, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	return source{name, string(text), syntax}
}

func (s source) offset(p token.Pos) int { return int(p - s.syntax.FileStart) }

func (s source) textOf(n ast.Node) string { return s.text[s.offset(n.Pos()):s.offset(n.End())] }

// withBugs returns the file with a branch for each bug at the top of its function.
func (s source) withBugs(t *testing.T) string {
	var out strings.Builder
	var bodies []string
	copied := 0
	for _, decl := range s.syntax.Decls {
		if f, ok := decl.(*ast.FuncDecl); ok {
			top := s.offset(f.Body.Lbrace) + 1
			out.WriteString(s.text[copied:top])
			copied, bodies = top, append(bodies, s.textOf(f.Body))
			for _, b := range bugs {
				out.WriteString(s.branch(f, b))
			}
		}
	}
	for _, b := range bugs {
		for _, e := range b.edits {
			if n := strings.Count(strings.Join(bodies, "\n"), e.old); e.file == s.name && n != 1 {
				t.Errorf("the functions of %s hold %q %d times; plant %q in the code as it is now", e.file, e.old, n, b.name)
			}
		}
	}
	return out.String() + s.text[copied:]
}

// branch returns a statement that runs a function as a bug has it, or nothing if the
// bug leaves that function alone.
func (s source) branch(f *ast.FuncDecl, b bug) string {
	body := s.textOf(f.Body)
	for _, e := range b.edits {
		if e.file == s.name {
			body = strings.Replace(body, e.old, e.new, 1)
		}
	}
	switch {
	case body == s.textOf(f.Body):
		return ""
	case f.Type.Results == nil:
		return fmt.Sprintf("if plantedBug == %q { func() %s(); return };", b.name, body)
	}
	return fmt.Sprintf("if plantedBug == %q { return func() %s %s() };", b.name, s.textOf(f.Type.Results), body)
}
