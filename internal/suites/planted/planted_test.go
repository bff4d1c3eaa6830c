package planted

import (
	"slices"
	"strings"
	"testing"
)

// bug is a mistake that somebody could make in the product.
type bug struct {
	name string
	// caughtBy must fail with the bug, and pass without.
	caughtBy test
	edits    []edit
}

// test is the tests of a package whose names begin in some way.
type test struct{ pkg, prefix string }

func scenario(prefix string) test { return test{"internal/suites/scenario", prefix} }

// edit replaces the one occurrence of some text in the functions of a file.
type edit struct{ file, old, new string }

var (
	clusterBugs = slices.Concat(protocolBugs, raceBugs, undoneFixes, sampledBugs)
	bugs        = slices.Concat(clusterBugs, coreBugs, acrossBugs, groupBugs, watchBugs)
)

func TestEachPlantedBugIsCaught(t *testing.T) {
	var packages []string
	for _, b := range bugs {
		packages = append(packages, b.caughtBy.pkg)
	}
	slices.Sort(packages)
	tests := build(t, slices.Compact(packages)...)
	for _, b := range bugs {
		t.Run(b.name, func(t *testing.T) {
			t.Parallel()
			args := []string{"-test.run", "^" + b.caughtBy.prefix, "-test.failfast", "-test.timeout", "2m"}
			if out, passed := tests.run(t, "", b.caughtBy.pkg, args...); !passed || !strings.Contains(out, "--- PASS") {
				t.Fatalf("%s does not run and pass without the bug:\n%s", b.caughtBy.prefix, out)
			}
			if _, passed := tests.run(t, b.name, b.caughtBy.pkg, args...); passed {
				t.Errorf("%s did not catch it", b.caughtBy.prefix)
			}
		})
	}
}
