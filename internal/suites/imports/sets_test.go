package imports

import (
	"path"
	"slices"
	"strings"
)

const module = "github.com/paxoscp/paxoscp"

// set is a set of packages, by import path.
type set func(pkg string) bool

var (
	// ours is every package of the module.
	ours set = func(pkg string) bool { return within(pkg, module) }
	// nonStandard is ours, and those of every other module.
	nonStandard set = func(pkg string) bool {
		host, _, _ := strings.Cut(pkg, "/")
		return strings.Contains(host, ".")
	}
)

func within(pkg, root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") }

// matching is the packages that match any of some names.
func matching(names []string, matches func(pkg, name string) bool) set {
	return func(pkg string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return matches(pkg, name) })
	}
}

// exactly is the packages in some folders of the module.
func exactly(folders ...string) set {
	return matching(folders, func(pkg, folder string) bool { return pkg == path.Join(module, folder) })
}

// tree is the packages in and beneath some folders of the module.
func tree(folders ...string) set { return under(".", folders...) }

// under is tree, for folders with one parent.
func under(parent string, folders ...string) set {
	return matching(folders, func(pkg, folder string) bool { return within(pkg, path.Join(module, parent, folder)) })
}

// standard is some standard packages, and those beneath them.
func standard(roots ...string) set { return matching(roots, within) }

// named is the packages of any module that have one of some words in their path.
func named(words ...string) set { return matching(words, strings.Contains) }

func anyOf(sets ...set) set {
	return func(pkg string) bool { return slices.ContainsFunc(sets, func(s set) bool { return s(pkg) }) }
}

func (s set) except(other set) set { return func(pkg string) bool { return s(pkg) && !other(pkg) } }

// short leaves out the module's name.
func short(text string) string { return strings.ReplaceAll(text, module+"/", "") }
