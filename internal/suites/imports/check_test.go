package imports

import (
	"fmt"
	"go/ast"
	"go/token"
	"maps"
	"path"
	"slices"
)

// rule forbids some packages to depend on others.
type rule struct {
	who  set
	verb verb
	whom set
	why  string
}

// verb is a way to depend. It describes each case in which who depends on whom.
type verb func(s *source, who, whom set) (cases []string)

func neverImports(s *source, who, whom set) []string {
	return importsIn(slices.DeleteFunc(slices.Clone(s.files), file.isTest), who, whom)
}

func neverImportsEvenInTests(s *source, who, whom set) []string { return importsIn(s.files, who, whom) }

func importsIn(files []file, who, whom set) (cases []string) {
	for _, f := range files {
		for _, pkg := range f.imports {
			// An external test imports the package that it lies in.
			if who(f.pkg) && whom(pkg) && pkg != f.pkg {
				cases = append(cases, fmt.Sprintf("%s imports %s", f.name, pkg))
			}
		}
	}
	return cases
}

// neverLinks follows imports to any depth, and gives the way to each package that it finds.
func neverLinks(s *source, who, whom set) (cases []string) {
	seen := map[string]bool{}
	var visit func(pkg, way string)
	visit = func(pkg, way string) {
		if seen[pkg] {
			return
		}
		seen[pkg] = true
		if whom(pkg) {
			cases = append(cases, way)
			return
		}
		for _, next := range s.imports[pkg] {
			visit(next, way+" -> "+next)
		}
	}
	for _, pkg := range slices.Sorted(maps.Keys(s.imports)) {
		if who(pkg) {
			visit(pkg, pkg)
		}
	}
	return cases
}

// layers returns rules by which each named folder of a parent imports, of its siblings,
// only those in earlier layers.
func layers(parent, why string, lowestFirst ...[]string) []rule {
	var rules []rule
	var beneath []string
	for _, layer := range lowestFirst {
		for _, name := range layer {
			self := under(parent, name)
			allowed := anyOf(self, under(parent, beneath...))
			rules = append(rules, rule{self, neverImports, tree(parent).except(allowed), why})
		}
		beneath = slices.Concat(beneath, layer)
	}
	// A folder that is not named must not escape the rules.
	upper := under(parent, slices.Concat(lowestFirst[1:]...)...)
	return append(rules, rule{tree(parent).except(upper), neverImports, upper, why})
}

// broken describes each breach of some rules.
func (s *source) broken(rules ...rule) (problems []string) {
	for _, r := range rules {
		for _, found := range r.verb(s, r.who, r.whom) {
			problems = append(problems, fmt.Sprintf("%s, but %s", short(found), r.why))
		}
	}
	return problems
}

// misplaced describes each folder and file that the layout has no place for.
func (s *source) misplaced() (problems []string) {
	for _, folder := range s.folders {
		switch parent, name := path.Split(folder); {
		case parent == "" && !slices.Contains(topLevel, name):
			problems = append(problems, folder+" is a new top-level folder; put it in one that there is")
		case parent == "internal/" && !slices.Contains(corePackages, name) && !slices.Contains(groups, name):
			problems = append(problems, fmt.Sprintf("%s is in no group; move it into one of %v, or list it in corePackages", folder, groups))
		}
	}
	for _, f := range s.files {
		if suites(f.pkg) && !f.isTest() && len(f.syntax.Decls) > 0 {
			problems = append(problems, f.name+" is code in a suite; make it a test file, or move it to internal/testkit")
		}
	}
	return problems
}

// timeValues are the names of package time that pure code may use: two types, and their units.
var timeValues = []string{"Time", "Duration", "Nanosecond", "Microsecond", "Millisecond", "Second", "Minute", "Hour"}

// impurities describes the effects in pure packages that no import gives away.
func (s *source) impurities() (problems []string) {
	for _, f := range s.files {
		if !pure(f.pkg) || f.isTest() {
			continue
		}
		for node := range ast.Preorder(f.syntax) {
			if effect := effectOf(node); effect != "" {
				problems = append(problems, fmt.Sprintf("%v has %s, but its package is pure; leave that to the caller", s.positions.Position(node.Pos()), effect))
			}
		}
	}
	return problems
}

func effectOf(node ast.Node) string {
	switch n := node.(type) {
	case *ast.GoStmt:
		return "a goroutine"
	case *ast.ChanType, *ast.SendStmt, *ast.SelectStmt:
		return "a channel"
	case *ast.UnaryExpr:
		if n.Op == token.ARROW {
			return "a channel"
		}
	case *ast.ImportSpec:
		if n.Name != nil && pathOf(n) == "time" {
			return "package time under another name"
		}
	case *ast.SelectorExpr:
		if pkg, ok := n.X.(*ast.Ident); ok && pkg.Name == "time" && !slices.Contains(timeValues, n.Sel.Name) {
			return "time." + n.Sel.Name
		}
	}
	return ""
}
