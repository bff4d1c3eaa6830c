package planted

import (
	"flag"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

var (
	seeds  = flag.Int("seeds", 0, "measure which bugs the simulation finds within this many seeds")
	across = flag.Bool("across", false, "measure the bugs of transactions across groups, on seeds that have those")
)

// leastShare is the percentage of the bugs that the simulation has to find.
const leastShare = 80

const simulation = "internal/suites/sim"

var (
	seedStarted = regexp.MustCompile(`(?m)^=== RUN +TestSeeds/(\d+)$`)
	complaint   = regexp.MustCompile(`(?m)^(?:panic: |fatal error: | +\w+_test\.go:\d+: )(.{1,150})`)
)

// TestSimulationFindsMostBugs runs the simulation once for each bug, up to the first
// seed that fails, panics or hangs. That says something of the bug only if the same
// seeds pass without it, so they run that way too.
func TestSimulationFindsMostBugs(t *testing.T) {
	if *seeds == 0 {
		t.Skip("this takes many minutes; ask for it with -seeds 1000")
	}
	tests := build(t, simulation)
	args := []string{"-test.run", "^TestSeeds$", "-seeds", strconv.Itoa(*seeds), "-coverage=false"}
	planted := clusterBugs
	if *across {
		planted, args = acrossBugs, append(args, "-across")
	}
	var tried, found atomic.Int64
	t.Run("with", func(t *testing.T) {
		t.Run("no bug", func(t *testing.T) {
			t.Parallel()
			if out, passed := tests.run(t, "", simulation, args...); !passed {
				t.Fatalf("the measurement is void, since the product itself fails at %s", firstFailure(out))
			}
			fmt.Printf("no bug: %d seeds pass\n", *seeds)
		})
		for _, b := range planted {
			t.Run(b.name, func(t *testing.T) {
				t.Parallel()
				tried.Add(1)
				out, passed := tests.run(t, b.name, simulation, args...)
				if passed {
					fmt.Printf("%s: MISSED\n", b.name)
					return
				}
				if !seedStarted.MatchString(out) {
					t.Fatalf("the simulation did not start:\n%s", out)
				}
				found.Add(1)
				fmt.Printf("%s: found at %s\n", b.name, firstFailure(out))
			})
		}
	})
	share := 100 * found.Load() / max(tried.Load(), 1)
	fmt.Printf("the simulation finds %d of %d bugs (%d%%) within %d seeds\n", found.Load(), tried.Load(), share, *seeds)
	if share < leastShare {
		t.Errorf("that is below %d%%", leastShare)
	}
}

// firstFailure returns the seed at which a run of the simulation ended, and why.
func firstFailure(output string) string {
	starts := seedStarted.FindAllStringSubmatchIndex(output, -1)
	if len(starts) == 0 {
		return "its start: " + output
	}
	last := starts[len(starts)-1]
	seed, why := output[last[2]:last[3]], complaint.FindStringSubmatch(output[last[1]:])
	if why == nil {
		return "seed " + seed
	}
	return fmt.Sprintf("seed %s (%s)", seed, strings.TrimSpace(why[1]))
}
