package paper

import (
	"context"
	"flag"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

var (
	fit     = flag.Bool("fit", false, "search for the time of a store operation, and print it")
	predict = flag.String("predict", "", "write the report of a full run in virtual time into this folder")
	shared  = flag.Bool("shared", false, "with -predict, make the stores behave as shared ones")
)

// virtually runs f in virtual time, on a network and stores in memory.
func virtually(t *testing.T, shared bool, f func(context.Context, Options)) {
	synctest.Test(t, func(t *testing.T) {
		f(peers.WithNetwork(t.Context(), simnet.New(1).Host("127.0.0.1")), Options{
			Profile: As2012, Transactions: FullRun, Repeats: 1, Seed: 1, Store: "memory, in virtual time",
			OpenStore: func(context.Context, string, int) (store.Store, error) { return memstore.New(shared).Open(), nil },
		})
	})
}

// meanCommits runs the point that the profile is fitted to. Its seed is not the one
// of the reported runs.
func meanCommits(t *testing.T, protocol txclient.Protocol, shared bool, perOp time.Duration, repeats int) (mean float64) {
	virtually(t, shared, func(ctx context.Context, o Options) {
		o.Repeats, o.Seed = repeats, 2012
		l := &lab{Options: o, protocols: []txclient.Protocol{protocol}, storeTime: func(bool) time.Duration { return perOp }}
		trials, err := l.run(ctx, []Point{calibrationPoint})
		if err != nil {
			t.Error(err)
		}
		for _, trial := range trials {
			mean += float64(trial.Result.Commits) / float64(repeats)
		}
	})
	return mean
}

// A change to the number of store operations in a transaction undoes the fit.
func TestCalibration(t *testing.T) {
	want := stated[fitted].Low
	for _, shared := range []bool{false, true} {
		perOp := As2012.storeTime(shared)
		if !*fit {
			got := meanCommits(t, txclient.Paxos, shared, perOp, 2)
			if t.Logf("shared=%v: %v gives %.1f commits", shared, perOp, got); math.Abs(got-want) > 15 {
				t.Errorf("that is not %v; fit it again with -fit", want)
			}
			continue
		}
		for range 3 {
			got := meanCommits(t, txclient.Paxos, shared, perOp, 20)
			t.Logf("shared=%v: %v gives %.1f commits", shared, perOp, got)
			// The odds of an abort grow about as a transaction's length does.
			perOp = time.Duration(float64(perOp) * (FullRun/want - 1) / (FullRun/got - 1)).Round(time.Millisecond / 2)
		}
	}
}

func TestPredictions(t *testing.T) {
	if *predict == "" {
		t.Skip("a tool for explaining differences; see -predict")
	}
	virtually(t, *shared, func(ctx context.Context, o Options) {
		o.Repeats = 2
		report, err := Run(ctx, o)
		if err == nil {
			err = report.Write(*predict)
		}
		if err != nil {
			t.Error(err)
		}
	})
}
