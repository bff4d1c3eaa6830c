// Command api lists the changes between two checkouts of a module that could stop
// a user's program from compiling, and fails if there are any. "scripts/test api"
// runs it. It is a module of its own, so that paxoscp does not depend on Go's tools.
//
// Package apidiff judges the changes, but stops at the edge of a package. Users also
// see the internal types that public ones name, as txclient.Config names
// cluster.Config. So those are compared too, and the rest of their packages is not.
package main

import (
	"errors"
	"fmt"
	"go/types"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: api OLD_CHECKOUT NEW_CHECKOUT")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(oldDir, newDir string) error {
	before, err := load(oldDir)
	if err != nil {
		return err
	}
	after, err := load(newDir)
	if err != nil {
		return err
	}
	if found := breaks(before, after); len(found) > 0 {
		return fmt.Errorf("these changes break released names; keep the old form beside the new one:\n  %s", strings.Join(found, "\n  "))
	}
	fmt.Printf("compatible: %d public packages, and %d internal types that they expose\n", len(before.public()), len(before.exposed()))
	return nil
}

// module holds the packages that can be imported, by path.
type module map[string]*types.Package

func load(dir string) (module, error) {
	config := &packages.Config{Dir: dir, Mode: packages.NeedName | packages.NeedTypes, BuildFlags: []string{"-buildvcs=false"}}
	loaded, err := packages.Load(config, "./...")
	if err != nil {
		return nil, fmt.Errorf("cannot load %s: %w", dir, err)
	}
	m := module{}
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			return nil, fmt.Errorf("%s does not compile: %w", dir, p.Errors[0])
		}
		if p.Name != "main" {
			m[p.PkgPath] = p.Types
		}
	}
	if len(m.public()) == 0 {
		return nil, errors.New(dir + " has no public package; name the root of a module")
	}
	return m, nil
}

func isInternal(path string) bool { return slices.Contains(strings.Split(path, "/"), "internal") }

// public returns the paths that another module may import.
func (m module) public() []string { return slices.DeleteFunc(slices.Collect(maps.Keys(m)), isInternal) }

// subject finds the name that a message of apidiff is about, as Config in
// "Config.ID: removed" and in "(*Config).Check: removed".
var subject = regexp.MustCompile(`[\pL\pN_]+`)

// breaks returns the incompatible changes to all that users could see, in order.
func breaks(before, after module) []string {
	exposed := before.exposed()
	var found []string
	for path, old := range before {
		current := after[path]
		if current == nil {
			// For an internal package, the public names that led to it have changed.
			if !isInternal(path) {
				found = append(found, path+": removed")
			}
			continue
		}
		for _, change := range apidiff.Changes(old, current).Changes {
			visible := !isInternal(path) || exposed[typeName{path, subject.FindString(change.Message)}]
			if visible && !change.Compatible {
				found = append(found, path+": "+change.Message)
			}
		}
	}
	slices.Sort(found)
	return found
}
