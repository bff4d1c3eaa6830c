package opstest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
)

// idle is a group that nobody touches while the sites change.
var idle = table{group: "idle", rows: 50, size: 100}

func TestGrowFromOneSiteAndShrinkToAnother(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.form("a")
		r.Must(idle.write(r.ctx, r.client("a"), 0))
		// The clients' file lists a alone, to the end.
		load := r.load("a")
		r.add("b")
		load.advance()
		r.add("c")
		r.wantSites("a", "b", "c")
		load.advance()
		r.verify()

		r.remove("a")
		r.empty("a")
		load.advance()
		r.remove("b")
		r.empty("b")
		r.wantSites("c")
		load.finish(r.client("c"))
		r.Must(idle.verify(r.ctx, r.client("c"), 0))
	})
}

func TestRebuild(t *testing.T) {
	t.Parallel()
	for _, sites := range [][]string{{"a", "b"}, {"a", "b", "c"}} {
		t.Run(fmt.Sprint(len(sites), " sites"), func(t *testing.T) {
			everywhere(t, func(r *rig) {
				r.form(sites...)
				r.Must(idle.write(r.ctx, r.client("a"), 0))
				load := r.load("a")
				if len(sites) == 2 {
					load.outage.Store(true)
				}
				r.empty("a")
				r.Start("a")
				r.Eventually("a asks to be rebuilt", func() bool { return strings.Contains(r.problem("a"), "site rebuild a") })
				if change := r.rebuild("a"); !change.Changed || change.Epoch != 2 || change.Groups != 4 {
					r.T.Fatalf("the rebuild gave %+v", change)
				}
				if change := r.rebuild("a"); change.Changed || change.Epoch != 2 {
					r.T.Fatalf("a second rebuild gave %+v", change)
				}
				r.verify()
				// From here on, nothing commits without a's vote.
				for _, other := range sites[2:] {
					r.stop(other)
				}
				load.finish(r.client("a"), r.client("b"))
				r.Must(idle.verify(r.ctx, r.client("a"), 0))
			})
		})
	}
}

func TestRebuildTheSiteThatTheClusterGrewFrom(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a")
		load := r.load("a")
		r.add("b")
		r.add("c")
		load.advance()
		r.empty("a")
		r.Start("a")
		r.rebuild("a")
		r.stop("b")
		load.finish(r.client("a"))
	})
}

func TestRemoveASiteThatIsDown(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		load := r.load("a")
		r.empty("a")
		r.remove("a")
		r.wantSites("b", "c")
		load.finish(r.client("b"), r.client("c"))
	})
}

func TestANewcomerCatchesUpBeforeItsVoteIsNeeded(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a")
		load := r.load("a")
		// For a while, b can store nothing of the groups.
		until := time.Now().Add(10 * time.Second)
		r.NewDisk("b").Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Write && op.Group != "" && time.Now().Before(until) {
				return memstore.ErrInjected
			}
			return nil
		})
		var longest time.Duration
		load.workers.Go(func() {
			for time.Now().Before(until) {
				start := time.Now()
				load.advance()
				longest = max(longest, time.Since(start))
			}
		})
		r.add("b")
		load.finish(r.client("b"))
		if longest > 2*time.Second {
			r.T.Errorf("commits stalled for %v of virtual time", longest)
		}
	})
}

func TestRefusedChanges(t *testing.T) {
	remove := func(name string) func(*rig) (admin.SiteChange, error) {
		return func(r *rig) (admin.SiteChange, error) { return r.admin().RemoveSite(r.ctx, name, r.options()) }
	}
	rebuild := func(name string) func(*rig) (admin.SiteChange, error) {
		return func(r *rig) (admin.SiteChange, error) { return r.admin().RebuildSite(r.ctx, name, r.options()) }
	}
	add := func(name string) func(*rig) (admin.SiteChange, error) {
		return func(r *rig) (admin.SiteChange, error) { return r.admin().AddSite(r.ctx, r.NewSite(name), r.options()) }
	}
	for name, c := range map[string]struct {
		sites   string
		prepare func(*rig)
		change  func(*rig) (admin.SiteChange, error)
		kind    error
		says    string
	}{
		"the only site":  {"a", nil, remove("a"), admin.ErrRefused, "only site"},
		"no such site":   {"abc", nil, remove("x"), cluster.ErrInvalid, "which are a, b, c"},
		"nothing to fix": {"abc", nil, rebuild("x"), cluster.ErrInvalid, "which are a, b, c"},
		"an eighth site": {"abcdefg", nil, add("h"), cluster.ErrInvalid, "7"},
		"an eighth site, by an old file": {
			"abcdefg", func(r *rig) { r.Config.Sites = r.Config.Sites[:6] }, add("h"), admin.ErrRefused, "at most 7",
		},
		"no majority now": {
			"abc", func(r *rig) { r.stop("b"); r.stop("c") }, remove("c"), admin.ErrRefused, "site b does not answer and site c does not answer",
		},
		"no majority afterwards": {
			"abc", func(r *rig) { r.stop("c") }, remove("b"), admin.ErrRefused, "afterwards needs 2 of the sites a, c, but site c does not answer",
		},
		"an emptied site is no part of a majority": {
			"abc", func(r *rig) { r.empty("c"); r.Start("c") }, remove("b"), admin.ErrRefused, "site rebuild c",
		},
		"one emptied and one down": {
			"abc", func(r *rig) { r.stop("b"); r.empty("c"); r.Start("c") }, rebuild("c"), admin.ErrRefused, "site b does not answer",
		},
		"one of two is merely silent": {"ab", func(r *rig) { r.stop("b") }, rebuild("b"), admin.ErrRefused, "start it"},
		"adding an emptied member": {
			"abc", func(r *rig) { r.empty("c"); r.Start("c") }, add("c"), admin.ErrRefused, "site rebuild c",
		},
		"a newcomer with its own cluster": {"b", func(r *rig) { r.serveAlone("a") }, add("a"), admin.ErrRefused, "cluster of its own"},
		"an emptied site with its own cluster": {
			"ab", func(r *rig) { r.empty("a"); r.serveAlone("a") }, rebuild("a"), admin.ErrRefused, "cluster of its own",
		},
		"nothing runs": {"a", func(r *rig) { r.stop("a") }, add("b"), admin.ErrRefused, "site a does not answer"},
	} {
		t.Run(name, func(t *testing.T) {
			simulated(t, func(r *rig) {
				r.form(strings.Split(c.sites, "")...)
				if c.prepare != nil {
					c.prepare(r)
				}
				_, err := c.change(r)
				if !errors.Is(err, c.kind) {
					r.T.Fatalf("got %v, want %v", err, c.kind)
				}
				wantText(r.T, err, c.says)
				if status, _ := r.admin().Status(r.ctx); status.Members.Epoch > 1 {
					r.T.Errorf("the sites changed all the same, to %v", status.Members.Sites())
				}
			})
		})
	}
}

// Each run gets a little longer than the last, so some run ends in every step.
func TestInterruptedChangesAreFinishedByARerun(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a")
		r.Must(idle.write(r.ctx, r.client("a"), 0))
		load := r.load("a")
		resumed := 0
		options := admin.SiteOptions{Progress: func(text string) {
			if strings.HasPrefix(text, "finishing") {
				resumed++
			}
		}}
		persist := func(change func(context.Context, *admin.Admin) (admin.SiteChange, error)) {
			resumed = 0
			for limit := 5 * time.Millisecond; ; limit += limit / 4 {
				ctx, cancel := context.WithTimeout(r.ctx, limit)
				result, err := change(ctx, r.admin())
				cancel()
				if r.ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded) {
					r.adopt(result, err)
					break
				}
			}
			if resumed == 0 {
				r.T.Fatal("no run was cut off in mid-change")
			}
		}
		b := r.NewSite("b")
		r.Config.Sites = append(r.Config.Sites, b)
		r.Start("b")
		persist(func(ctx context.Context, a *admin.Admin) (admin.SiteChange, error) { return a.AddSite(ctx, b, options) })
		load.outage.Store(true)
		r.empty("a")
		r.Start("a")
		persist(func(ctx context.Context, a *admin.Admin) (admin.SiteChange, error) {
			return a.RebuildSite(ctx, "a", options)
		})
		persist(func(ctx context.Context, a *admin.Admin) (admin.SiteChange, error) {
			return a.RemoveSite(ctx, "b", options)
		})
		r.empty("b")
		r.wantSites("a")
		load.finish(r.client("a"))
		r.Must(idle.verify(r.ctx, r.client("a"), 0))
	})
}

// strand leaves a change unfinished: the system group has moved, and the idle
// group has not.
func (r *rig) strand(change func(context.Context, *admin.Admin) (admin.SiteChange, error)) {
	r.T.Helper()
	for _, disk := range r.Disks {
		disk.Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Swap && strings.HasSuffix(string(op.Record), idle.group) {
				return memstore.ErrInjected
			}
			return nil
		})
	}
	ctx, cancel := context.WithTimeout(r.ctx, 10*time.Second)
	defer cancel()
	if _, err := change(ctx, r.admin()); !errors.Is(err, context.DeadlineExceeded) {
		r.T.Fatalf("the change ended with %v although a group could not move", err)
	}
	for _, disk := range r.Disks {
		disk.Intercept(nil)
	}
}

func TestAnotherChangeFirstFinishesTheLast(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		r.Must(idle.write(r.ctx, r.client("a"), 0))
		r.strand(func(ctx context.Context, a *admin.Admin) (admin.SiteChange, error) {
			return a.RemoveSite(ctx, "a", r.options())
		})
		r.remove("b")
		r.empty("a")
		r.empty("b")
		r.wantSites("c")
		r.Must(idle.write(r.ctx, r.client("c"), 1))
	})
}

func TestANewcomerThatIsLostInMidChange(t *testing.T) {
	for _, verb := range []string{"rebuild", "remove"} {
		t.Run(verb, func(t *testing.T) {
			simulated(t, func(r *rig) {
				r.form("a")
				r.Must(idle.write(r.ctx, r.client("a"), 0))
				load := r.load("a")
				b := r.NewSite("b")
				r.Config.Sites = append(r.Config.Sites, b)
				r.Start("b")
				r.sleep(3 * time.Second)
				load.outage.Store(true)
				r.strand(func(ctx context.Context, a *admin.Admin) (admin.SiteChange, error) {
					return a.AddSite(ctx, b, r.options())
				})

				// While b is only silent, it may hold votes that a must not overrule.
				r.empty("b")
				if _, err := r.admin().RemoveSite(r.ctx, "b", r.options()); !errors.Is(err, admin.ErrRefused) {
					r.T.Fatalf("removing the silent site gave %v", err)
				}
				r.Start("b")
				if verb == "rebuild" {
					r.rebuild("b")
					r.wantSites("a", "b")
				} else {
					r.remove("b")
					r.stop("b")
					r.wantSites("a")
				}
				load.finish(r.client("a"))
				r.Must(idle.verify(r.ctx, r.client("a"), 0))
			})
		})
	}
}

func TestTwoOperatorsAtOnce(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		load := r.load("c")
		results := make(chan string)
		for _, name := range []string{"a", "b"} {
			a := r.admin()
			go func() {
				if _, err := a.RemoveSite(r.ctx, name, r.options()); err != nil {
					r.T.Log(err)
					name = ""
				}
				results <- name
			}()
		}
		// Whoever was told that a site is out may switch it off.
		removed := slices.DeleteFunc([]string{<-results, <-results}, func(name string) bool { return name == "" })
		if len(removed) == 0 {
			r.T.Fatal("neither change went through")
		}
		for _, name := range removed {
			r.empty(name)
		}
		load.finish(r.client("c"))
	})
}

func TestMoreGroupsThanMoveAtOnce(t *testing.T) {
	simulated(t, func(r *rig) {
		const groups = 80
		r.form("a")
		client := r.client("a")
		r.Net.SetDefault(simnet.Faults{})
		for i := range groups {
			r.Must(client.Update(r.ctx, fmt.Sprint("g", i), increment))
		}
		r.List("b")
		r.Start("b")
		if change := r.adopt(r.admin().AddSite(r.ctx, r.NewSite("b"), r.options())); change.Groups != groups {
			r.T.Errorf("moved %d groups, want %d", change.Groups, groups)
		}
	})
}

func TestAStoreRestoredFromAnOldCopyStopsVoting(t *testing.T) {
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		load := r.load("a")
		old := r.Disks["c"].Clone()
		r.sleep(3 * r.Config.Timeout)
		r.stop("c")
		r.Disks["c"] = old
		r.Start("c")
		r.Eventually("c asks to be rebuilt", func() bool { return strings.Contains(r.problem("c"), "site rebuild c") })
		r.rebuild("c")
		r.stop("b")
		load.finish(r.client("c"))
	})
}
