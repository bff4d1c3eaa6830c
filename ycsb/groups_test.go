package ycsb_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/virtual"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb"
)

func TestALoadDealsTheAccountsOverTheGroups(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o := r.at("c", txclient.Leader)
		load := func(table string, share ...string) *ycsb.Result {
			given := append(share, "table="+table, "recordcount=8", "totalcash=83", "economy.groups=3", "batch.size=2")
			return r.must(ycsb.Load(r.ctx, properties(t, "economy", given...), o))
		}
		if got := load("whole"); got.Commits != 5 || got.Across != 0 || *got.Economy != (ycsb.Audit{8, 8, 83, 83, 0, true}) {
			t.Errorf("loaded %+v, %+v", got.Counts, got.Economy)
		}
		load("shared", "insertcount=1")
		load("shared", "insertstart=1")
		want := []string{"0 user0=11", "0 user3=10", "0 user6=10", "1 user1=11", "1 user4=10", "1 user7=10", "2 user2=11", "2 user5=10"}
		for _, table := range []string{"whole", "shared"} {
			var got []string
			for group := range 3 {
				for _, row := range r.rows(o, fmt.Sprint(table, group)) {
					got = append(got, fmt.Sprintf("%d %s=%s", group, row.Key, row.Attrs["field0"]))
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("table %s holds %q", table, got)
			}
		}
	})
}

func TestEconomyHoldsAcrossGroupsFromThreeSitesThroughAnOutage(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		p := properties(t, "economy", "economy.groups=3", "recordcount=20", "totalcash=50", "operationcount=60", "target=4", "paxoscp.maxerrors=60",
			"updateproportion=0.1", "insertproportion=0.1", "scanproportion=0.1")
		r.must(ycsb.Load(r.ctx, p, r.at("c", txclient.PaxosCP)))
		var wg sync.WaitGroup
		wg.Go(func() { r.outage(3*time.Second, 6*time.Second) })
		results := make([]*ycsb.Result, len(sites))
		for i, site := range sites {
			o := r.at(site, protocols[i])
			o.Timeout = 4 * time.Second
			wg.Go(func() { results[i], _ = ycsb.Run(r.ctx, p, o) })
		}
		wg.Wait()
		for _, got := range results {
			if got.Failure != "" || got.Attempted() != 60 || got.Unknown != 0 || got.Across == 0 || *got.Economy != (ycsb.Audit{20, 20, 50, 50, 0, true}) {
				t.Errorf("%s: %q, %+v, %d across, %+v", got.Site, got.Failure, got.Counts, got.Across, got.Economy)
			}
		}
	})
}

func TestEconomyIsSummedWhileAnotherInstanceRuns(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		given := []string{"economy.groups=2", "recordcount=40", "threadcount=2", "target=20", "operationcount=0", "maxexecutiontime=8"}
		near, busy := r.at("c", txclient.Leader), properties(t, "economy", given...)
		r.must(ycsb.Load(r.ctx, busy, near))
		var wg sync.WaitGroup
		defer wg.Wait()
		wg.Go(func() {
			if _, err := ycsb.Run(r.ctx, busy, near); err != nil {
				t.Error(err)
			}
		})
		time.Sleep(time.Second)
		began := time.Now()
		r.must(ycsb.Run(r.ctx, properties(t, "economy", append(given, "maxexecutiontime=1")...), r.at("v", txclient.Leader)))
		if took := time.Since(began); took > 6*time.Second {
			t.Errorf("the short run took %v, and so was summed only when the other had ended", took)
		}
	})
}

func TestEconomySpansTheMostGroups(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o, p := r.at("c", txclient.Leader), properties(t, "economy", "economy.groups=64", "recordcount=64", "operationcount=10", "threadcount=1", "readproportion=0")
		r.must(ycsb.Load(r.ctx, p, o))
		got := r.must(ycsb.Run(r.ctx, p, o))
		var text strings.Builder
		if err := got.Print(&text); err != nil || !strings.Contains(text.String(), "Across groups: 10 commits\nValidation passed") {
			t.Errorf("printed %s%v", &text, err)
		}
	})
}

func TestEconomyNoticesLostMoneyAndStrayAccountsInAnyGroup(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o, given := r.at("c", txclient.Leader), []string{"recordcount=6", "totalcash=600", "operationcount=20"}
		p := properties(t, "economy", append(given, "economy.groups=3")...)
		r.must(ycsb.Load(r.ctx, p, o))
		_, err := ycsb.Run(r.ctx, properties(t, "economy", append(given, "economy.groups=2")...), o)
		if want := `groups "economy0" to "economy1" holds 2 of the 6 accounts; load it first`; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with fewer groups than were loaded: %v", err)
		}
		r.put(o, "economy2", "user5", "field0", "95")
		r.put(o, "economy0", "user5", "field0", "5") // the wrong group
		got, err := ycsb.Run(r.ctx, p, o)
		if err == nil || *got.Economy != (ycsb.Audit{6, 6, 600, 595, 0.25, false}) {
			t.Errorf("got %+v, %v", got.Economy, err)
		}
	})
}

func TestSeveralGroupsAreRefusedBelowTheirLevel(t *testing.T) {
	virtual.Run(t, virtual.Options{}, func(c *virtual.Cluster) {
		c.List("c")
		c.Must(c.StartWith(wire.WithSupport(c.Context(), wire.FirstLevel), "c0", c.Open("c"), c.Config))
		c.AwaitReady("c")
		r := rig{c, c.T.Context()}
		o := r.at("c", txclient.Leader)
		got, err := ycsb.Load(r.ctx, properties(c.T, "economy", "economy.groups=2"), o)
		if got != nil || !errors.Is(err, txclient.ErrInvalid) || !strings.Contains(err.Error(), "paxoscp upgrade") {
			c.T.Errorf("got %+v, %v", got, err)
		}
		r.must(ycsb.Load(r.ctx, properties(c.T, "economy", "recordcount=2"), o))
	})
}
