package txclient

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const acrossFeature = "a transaction across groups"

// commit sends a transaction that has written something.
func (a *Across) commit(ctx context.Context) (map[string]Result, error) {
	c, txs := a.model.client, a.touched()
	if len(txs) == 1 {
		result, err := txs[0].commit(ctx)
		return map[string]Result{string(txs[0].group): result}, err
	}
	req := &wire.Across{Age: a.model.turn.ageNow(), Leaderless: c.protocol.leaderless()}
	for _, tx := range txs {
		tx.reads.Normalize()
		req.Manifest = append(req.Manifest, txlog.Share{Group: tx.group, Writes: len(tx.writes) > 0})
		req.Work = append(req.Work, wire.Work{Reads: tx.reads, Writes: tx.logWrites()})
	}
	if err := checkLimits(req); err != nil {
		return nil, err
	}
	if err := c.requireLevel(ctx, acrossFeature); err != nil {
		return nil, err
	}
	var err error
	if req.Nonce, err = prepare(ctx, txs, req.Manifest); err != nil {
		return nil, err
	}
	return a.send(ctx, req)
}

// checkLimits counts all the groups' reads and writes against the one limit.
func checkLimits(req *wire.Across) error {
	size := req.Manifest.Size()
	for _, work := range req.Work {
		if err := txlog.CheckAdds(work.Writes); err != nil {
			return err
		}
		size += (&txlog.Tx{Reads: work.Reads, Writes: work.Writes}).Size()
	}
	return txlog.CheckSize("transaction", size, txlog.MaxTx)
}

func (a *Across) send(ctx context.Context, req *wire.Across) (map[string]Result, error) {
	c := a.model.client
	idIn := func(s txlog.Share) txlog.ID { return txlog.ID{Begin: s.Begin, Nonce: req.Nonce} }
	results := make(map[string]Result, len(req.Manifest))
	for _, s := range req.Manifest {
		results[string(s.Group)] = Result{ID: ID(idIn(s).Text(s.Group))}
	}
	reply, err := c.awaitReply(ctx, &wire.Request{Across: req})
	if err != nil {
		first := req.Manifest[0]
		_, err = c.resultOf(first.Group, idIn(first), txlog.Verdict{}, err)
		return results, err
	}
	if err := aborted(reply.Verdict); err != nil {
		c.noteSeen(reply.Group, reply.Verdict.Position)
		if reply.Verdict.Fate == txlog.Fenced && reply.Verdict.Refusal == nil {
			err = fmt.Errorf("%w, as happens to one that is held up for long or is in the way of an older one", err)
		}
		return results, fmt.Errorf("in group %q: %w", string(reply.Group), err)
	}
	for _, s := range reply.Proof {
		// A local read must not begin below the lock, or it would miss this commit.
		c.noteSeen(s.Group, s.Yes)
		a.model.turn.served(s.Group)
		results[string(s.Group)] = Result{ID: results[string(s.Group)].ID, Position: Position(s.Yes)}
	}
	return results, nil
}

var errStale = fmt.Errorf("%w: what it read changed before all its groups were confirmed", ErrConflict)

var errPanicked = errors.New("a panic")
