package opstest

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// sender does a service's part in a transaction across groups, and can stop halfway.
type sender struct {
	*rig
	router *peers.Router
}

func (r *rig) sender(site string) *sender {
	link, err := peers.Open(r.On("sender"), peers.Options{Cluster: r.Config, Self: peers.Service{Site: site}})
	r.Must(err)
	life, stop := context.WithCancel(r.ctx)
	r.T.Cleanup(func() {
		stop()
		link.Close()
	})
	return &sender{r, peers.NewRouter(life, link)}
}

// ask outlasts changes of sites.
func (s *sender) ask(req wire.Request) (reply *wire.Reply, err error) {
	for s.ctx.Err() == nil {
		if reply, err = s.router.Do(s.ctx, &req); err == nil && !reply.Waiting || wire.CodeOf(err) == wire.TooOld || wire.CodeOf(err) == wire.Invalid {
			return reply, err
		}
		s.sleep(50 * time.Millisecond)
	}
	return nil, errors.Join(s.ctx.Err(), err)
}

func (s *sender) chain(group txlog.Group) *txlog.Chain {
	reply, err := s.ask(wire.Request{Group: group, Begin: &wire.Begin{Confirm: true}})
	s.Must(err)
	return reply.Chain
}

// transfer moves 1 from group eu to group us, and resolves that only in the given groups. It
// reports whether both said yes, at which a client is told that it has committed.
func (s *sender) transfer(resolveIn ...txlog.Group) bool {
	across := wire.Across{Age: txlog.Age{Start: time.Now().UnixMicro(), Owner: 1}}
	rand.Read(across.Nonce[:])
	for i, group := range []txlog.Group{"eu", "us"} {
		begun, err := s.ask(wire.Request{Group: group, Begin: &wire.Begin{}})
		if err != nil {
			return false
		}
		across.Manifest = append(across.Manifest, txlog.Share{Group: group, Begin: begun.Chain.Position, Writes: true})
		across.Work = append(across.Work, wire.Work{Writes: []txlog.Write{{Key: "account", Attr: "n", Adds: []txlog.Add{{Delta: int64(2*i - 1)}}}}})
	}
	proof := append(txlog.Manifest{}, across.Manifest...)
	for i, share := range across.Manifest {
		reply, err := s.ask(wire.Request{Group: share.Group, Commit: &wire.Commit{Tx: across.Part(i)}})
		if err != nil || reply.Verdict.Fate != txlog.Committed {
			return false
		}
		proof[i].Yes = reply.Verdict.Position
	}
	for _, group := range resolveIn {
		share, _ := proof.Find(group)
		_, _ = s.ask(wire.Request{Group: group, Resolve: &txlog.Resolve{Part: txlog.ID{Begin: share.Begin, Nonce: across.Nonce}, Proof: proof}}) // else the services do
	}
	return true
}

// abandoning keeps parts open in group us, and so their proofs in eu. The returned function
// stops it, and checks through a site that the services have finished them all.
func (s *sender) abandoning() (finish func(site string)) {
	var tried, committed int64
	var stopping atomic.Bool
	var worker sync.WaitGroup
	worker.Go(func() {
		for ; !stopping.Load() && s.ctx.Err() == nil; tried++ {
			if s.transfer("eu") {
				committed++
			}
		}
	})
	stop := func() {
		stopping.Store(true)
		worker.Wait()
	}
	s.T.Cleanup(stop)
	return func(site string) {
		stop()
		s.Eventually("the ledgers are empty", func() bool { return s.chain("eu").Ledger.Filled()+s.chain("us").Ledger.Filled() == 0 })
		var eu, us int64
		s.Must(s.client(site).ViewAcross(s.ctx, func(txs *txclient.Across) (err error) {
			if eu, err = balance(txs.Group("eu")); err == nil {
				us, err = balance(txs.Group("us"))
			}
			return err
		}))
		if eu != -us || us < committed || us > tried || committed == 0 {
			s.T.Errorf("the accounts hold %d and %d, after %d transfers of which %d are known to have committed", eu, us, tried, committed)
		}
		s.verify()
	}
}

func balance(tx *txclient.Tx) (int64, error) {
	value, err := tx.Get("account", "n")
	if errors.Is(err, txclient.ErrNotFound) {
		return 0, nil
	}
	n, _ := txlog.IntegerOf(value)
	return n, err
}

// collectUnderLocks collects both groups' logs at a moment when their ledgers have rows, so
// that whoever comes later has those rows only from the stored ledger.
func (s *sender) collectUnderLocks() {
	s.Eventually("parts and proofs are left over from a collected log", func() bool {
		s.collect("eu", 0)
		us, _ := s.collect("us", 0)
		reply, err := s.ask(wire.Request{Group: "us", Read: &wire.Read{At: us.Horizon, Ledger: true}})
		return err == nil && len(reply.Page.Cells) > 0 && s.chain("eu").Ledger.Proofs > 0
	})
}

func TestSitesChangeWhilePartsAreOpen(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.form("a")
		s := r.sender("a")
		finish := s.abandoning()
		r.Eventually("a part is open", func() bool { return s.chain("us").Ledger.Locks > 0 })
		s.collectUnderLocks()
		r.add("b")
		r.verify()
		// The newcomer alone is left to finish what it copied.
		r.remove("a")
		r.stop("a")
		finish("b")
	})
}

func TestASiteIsRebuiltWhilePartsAreOpen(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		s := r.sender("b")
		finish := s.abandoning()
		r.Eventually("a part is open", func() bool { return s.chain("us").Ledger.Locks > 0 })
		r.empty("c")
		s.collectUnderLocks()
		r.Start("c")
		r.rebuild("c")
		if r.service("c").Stats().Snapshots < 2 {
			t.Error("the rebuilt site took no snapshots")
		}
		r.verify()
		r.Restart("a", "c")
		finish("c")
	})
}

func TestATransactionIsFinishedAfterItsLogWasCollected(t *testing.T) {
	t.Parallel()
	simulated(t, func(r *rig) {
		// So long that the services leave the part alone until the collection is done.
		r.Config.Timeout = 10 * time.Second
		r.form("a", "b", "c")
		s := r.sender("a")
		if !s.transfer("eu") {
			t.Fatal("the transfer was aborted")
		}
		s.collectUnderLocks()
		r.verify()
		r.Restart("a", "b", "c")
		r.Eventually("the ledgers are empty", func() bool { return s.chain("eu").Ledger.Filled()+s.chain("us").Ledger.Filled() == 0 })
		if saved := r.snapshot(quiet); saved["eu"] != -1 || saved["us"] != 1 {
			t.Errorf("the accounts hold %v", saved)
		}
		r.verify()
	})
}

// unconfirmedLocks counts a group's parts and claims as site a has them, and takes no time.
func (r *rig) unconfirmedLocks(group txlog.Group) int {
	reply, err := r.service("a").Ask(r.ctx, wire.Request{Group: group, Begin: &wire.Begin{}})
	r.Must(err)
	return reply.Chain.Ledger.Locks
}
