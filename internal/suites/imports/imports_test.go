package imports

import (
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"
)

// root is the module's directory, from this package's.
const root = "../../.."

func report(t *testing.T, problems []string) {
	t.Helper()
	for _, problem := range problems {
		t.Error(problem)
	}
}

// addDependencies adds the imports of other modules' packages, for the rules on linking.
func addDependencies(t *testing.T, s *source) {
	cmd := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	cmd.Dir, cmd.Stderr = root, t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Errorf("go list: %v", err)
	}
	for line := range strings.Lines(string(out)) {
		if fields := strings.Fields(line); nonStandard.except(ours)(fields[0]) {
			s.imports[fields[0]] = fields[1:]
		}
	}
}

func TestImportsKeepToTheRules(t *testing.T) {
	s := read(t, os.DirFS(root))
	addDependencies(t, s)
	report(t, s.broken(rules...))
}

func TestEveryFolderHasItsPlace(t *testing.T) { report(t, read(t, os.DirFS(root)).misplaced()) }

func TestPureCodeHasNoClockGoroutineOrChannel(t *testing.T) {
	report(t, read(t, os.DirFS(root)).impurities())
}

func TestRulesNameWhatExists(t *testing.T) {
	s := read(t, os.DirFS(root))
	for _, r := range rules {
		if !slices.ContainsFunc(s.files, func(f file) bool { return r.who(f.pkg) }) {
			t.Errorf("no package is bound by this rule: %s", r.why)
		}
	}
	for _, name := range slices.Concat(corePackages, groups) {
		if !slices.Contains(s.folders, path.Join("internal", name)) {
			t.Errorf("internal/%s is listed, but gone", name)
		}
	}
}
