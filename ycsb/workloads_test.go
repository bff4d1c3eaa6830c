package ycsb_test

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pingcap/go-ycsb/pkg/client"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb"
)

func TestCoreWorkloadUnderEachProtocol(t *testing.T) {
	for _, protocol := range protocols {
		withRig(t, func(t *testing.T, r rig) {
			o, p := r.at("c", protocol), properties(t, "core", "recordcount=20", "operationcount=120", "fieldcount=2", "insertproportion=0.2", "scanproportion=0.2")
			if loaded := r.must(ycsb.Load(r.ctx, p, o)); loaded.Counts != (ycsb.Counts{Commits: 20}) {
				t.Errorf("%s loaded %+v", protocol, loaded.Counts)
			}
			got := r.must(ycsb.Run(r.ctx, p, o))
			if got.Commits+got.Aborts != 120 || got.NotFound != 0 {
				t.Errorf("%s: %+v, %d not found", protocol, got.Counts, got.NotFound)
			}
			for _, kind := range []string{"READ", "UPDATE", "INSERT", "SCAN", "READ_MODIFY_WRITE"} {
				if got.Operations[kind].Count+got.Operations[kind+"_ABORT"].Count == 0 {
					t.Errorf("%s ran no %s", protocol, kind)
				}
			}
			if rows, want := len(r.rows(o, "core")), 20+int(got.Operations["INSERT"].Count); rows != want {
				t.Errorf("%s left %d rows, not %d", protocol, rows, want)
			}
		})
	}
}

func TestBatchesAreTransactionsAndKeepTheirOwnValues(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o, p := r.at("c", txclient.Leader), properties(t, "core", "recordcount=25", "operationcount=95", "batch.size=10", "fieldcount=2", "threadcount=1")
		if loaded := r.must(ycsb.Load(r.ctx, p, o)); loaded.Commits != 3 || len(r.rows(o, "core")) != 25 {
			t.Errorf("loaded %+v", loaded.Counts)
		}
		if got := r.must(ycsb.Run(r.ctx, p, o)); got.Operations["BATCH"].Count != 10 {
			t.Errorf("ran %+v", got.Operations)
		}
	})
}

func TestThreadsThatStartTogetherDoNotRepeatEachOther(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o := r.at("c", txclient.Leader)
		r.must(ycsb.Load(r.ctx, properties(t, "", "recordcount=8", "threadcount=8", "fieldcount=1"), o))
		values := map[string]bool{}
		for _, row := range r.rows(o, "usertable") {
			values[string(row.Attrs["field0"])] = true
		}
		if len(values) != 8 {
			t.Errorf("8 threads made up %d values", len(values))
		}
	})
}

func TestLatestNeverReadsAnInsertThatIsUnderWay(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o, p := r.at("c", txclient.Leader), properties(t, "", "recordcount=5", "operationcount=100", "threadcount=8", "fieldcount=1",
			"requestdistribution=latest", "insertproportion=1", "updateproportion=0")
		r.must(ycsb.Load(r.ctx, p, o))
		if got := r.must(ycsb.Run(r.ctx, p, o)); got.NotFound != 0 {
			t.Errorf("%d reads found nothing", got.NotFound)
		}
	})
}

func TestAWrongValueBreaksDataIntegrity(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o, p := r.at("c", txclient.Leader), properties(t, "", "recordcount=1", "operationcount=9", "dataintegrity=true", "insertorder=ordered", "updateproportion=0")
		r.must(ycsb.Load(r.ctx, p, o))
		r.put(o, "usertable", "user0", "field3", "other")
		if got, err := ycsb.Run(r.ctx, p, o); err == nil || !strings.Contains(got.Failure, `"field3" of row "user0"`) || got.Errors != 1 {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestPaperWorkloadIsFixedByItsSeedAndSite(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		final := func(table, site, seed string) []txclient.Row {
			o := r.at(site, txclient.PaxosCP)
			p := properties(t, "paper", "table="+table, "paxoscp.seed="+seed, "operationcount=8", "threadcount=1",
				"paper.groups=2", "paper.rows=3", "paper.attributes=4", "batch.size=2")
			if loaded := r.must(ycsb.Load(r.ctx, p, o)); loaded.Commits != 4 {
				t.Errorf("loaded %+v", loaded.Counts)
			}
			if got := r.must(ycsb.Run(r.ctx, p, o)); got.Commits != 8 || got.NotFound != 0 {
				t.Errorf("ran %+v", got)
			}
			return append(r.rows(o, table+"0"), r.rows(o, table+"1")...)
		}
		first := final("a", "c", "1")
		if len(first) != 6 || len(first[5].Attrs) != 4 || len(first[5].Attrs["attr3"]) != 100 {
			t.Errorf("the groups hold %q", first)
		}
		if !reflect.DeepEqual(first, final("b", "c", "1")) || reflect.DeepEqual(first, final("c", "c", "2")) || reflect.DeepEqual(first, final("d", "o", "1")) {
			t.Error("the data does not follow the seed and the site")
		}
	})
}

func TestEconomyHoldsFromThreeSitesThroughAnOutage(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		p := properties(t, "economy", "recordcount=7", "totalcash=20", "operationcount=60", "target=4", "paxoscp.maxerrors=60",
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
		var settled int64
		for _, got := range results {
			if settled += got.Settled; got.Failure != "" || got.Attempted() != 60 || got.Unknown != 0 || *got.Economy != (ycsb.Audit{7, 7, 20, 20, 0, true}) {
				t.Errorf("%s: %q, %+v, %+v", got.Site, got.Failure, got.Counts, got.Economy)
			}
		}
		if settled == 0 {
			t.Error("the outage left no outcome to settle")
		}
	})
}

func TestEconomyNoticesMissingAccountsAndLostMoney(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		o, p := r.at("c", txclient.Leader), properties(t, "economy", "recordcount=4", "totalcash=400", "operationcount=20")
		if _, err := ycsb.Run(r.ctx, p, o); err == nil || !strings.Contains(err.Error(), "load it first") {
			t.Errorf("before the load: %v", err)
		}
		r.must(ycsb.Load(r.ctx, p, o))
		r.put(o, "economy", "user2", "field0", "95")
		r.put(o, "economy", "user02", "field0", "5") // no account
		got, err := ycsb.Run(r.ctx, p, o)
		if err == nil || *got.Economy != (ycsb.Audit{4, 4, 400, 395, 0.25, false}) {
			t.Errorf("got %+v, %v", got.Economy, err)
		}
	})
}

func TestPropertiesThatDoNotSuitEachOtherAreRefused(t *testing.T) {
	zeros := filepath.Join(t.TempDir(), "zeros")
	if err := os.WriteFile(zeros, []byte("BlockSize\t8\n0\t0\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for given, want := range map[string]string{
		"recordcount=0":                                                   "recordcount must be at least 1",
		"operationcount=0":                                                "operationcount or maxexecutiontime",
		"insertstart=5 insertcount=6":                                     "insertcount must be at most",
		"readproportion=0 updateproportion=0":                             "all other proportions are 0",
		"minscanlength=5 maxscanlength=4":                                 "minscanlength",
		"requestdistribution=hotspot hotspotdatafraction=0.01":            "0 of 10 items hot",
		"dataintegrity=true fieldlengthdistribution=uniform":              "dataintegrity needs",
		"fieldlengthdistribution=histogram":                               "hist.txt, which cannot be read",
		"fieldlengthdistribution=histogram fieldlengthhistogram=" + zeros: "not all 0",
		"fieldlength=1000000":                                             "the limit is 4194304",
		"workload=paper requestdistribution=latest":                       "must be uniform, zipfian or hotspot",
		"workload=closedeconomy recordcount=1":                            "two accounts",
		"workload=closedeconomy economy.groups=11":                        "economy.groups must be at most recordcount, which is 10",
		"workload=closedeconomy economy.groups=0":                         "economy.groups must be a whole number from 1 to 64",
		"workload=closedeconomy recordcount=99 economy.groups=65":         "economy.groups must be a whole number from 1 to 64",
	} {
		p, err := ycsb.ReadProperties(nil, strings.Fields("recordcount=10 operationcount=10 "+given)...)
		if err == nil {
			_, err = ycsb.Run(t.Context(), p, ycsb.Options{Clients: []*txclient.Client{nil}})
		}
		if !errors.Is(err, ycsb.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", given, err, want)
		}
	}
}

func TestBindingAloneAndInATransaction(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		c := r.at("c", txclient.Leader).Clients[0]
		db := client.DbWrapper{DB: ycsb.NewDB(c)}
		type record = map[string][]byte
		one, two := []byte("1"), []byte("2")
		tx, err := c.Begin(r.ctx, "t")
		err = errors.Join(err, db.Insert(ycsb.WithTx(r.ctx, tx), "t", "never committed", record{"x": one}),
			db.Insert(r.ctx, "t", "b", record{"x": one, "y": one}), db.Update(r.ctx, "t", "b", record{"y": two}),
			db.Insert(r.ctx, "t", "c", record{"x": two}), db.Insert(r.ctx, "t", "d", record{"x": two, "y": two}), db.Delete(r.ctx, "t", "c"))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := db.Read(r.ctx, "t", "b", nil); err != nil || !reflect.DeepEqual(got, record{"x": one, "y": two}) {
			t.Errorf("read %q, %v", got, err)
		}
		if got, err := db.Read(r.ctx, "t", "c", nil); err != nil || len(got) != 0 {
			t.Errorf("read the deleted %q, %v", got, err)
		}
		if got, err := db.Scan(r.ctx, "t", "a", 5, []string{"x"}); err != nil || !reflect.DeepEqual(got, []record{{"x": one}, {"x": two}}) {
			t.Errorf("scanned %q, %v", got, err)
		}
	})
}
