package txclient

import (
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/mark"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ID names a transaction within its group. It is plain text, to be kept for as
// long as its outcome is unknown.
type ID string

// Result describes a commit. After an error only ID and Promotions are set.
type Result struct {
	// ID is empty if the transaction wrote nothing, and so is not in the log.
	ID ID
	// Position is where the transaction committed, or where one that wrote
	// nothing read. Across groups it is where the group agreed; the writes follow later.
	Position Position
	// Promotions counts the positions that [PaxosCP] lost and moved past.
	Promotions int
	// Combined is set if other transactions committed at the same position.
	Combined bool

	sums *txlog.Sums
}

// Commit ends a transaction from [Client.Begin]. A nil error means that a
// majority of sites holds it durably. It takes effect at most once, however
// often it is resent.
//
// Once the transaction has left the client, Commit keeps trying to learn its
// fate until the context ends, and then returns [ErrUnknownOutcome]. After any
// other error the transaction can never commit.
func (tx *Tx) Commit(ctx context.Context) (Result, error) {
	if err := tx.usable("", "", nil); err != nil {
		return Result{}, err
	}
	if tx.managed {
		return Result{}, errManaged
	}
	tx.ended = true
	defer tx.turn.release()
	if err := tx.commitObstacle(); err != nil {
		return Result{}, err
	}
	if len(tx.writes) == 0 {
		return Result{Position: Position(tx.at)}, nil
	}
	return tx.commit(ctx)
}

func (tx *Tx) commit(ctx context.Context) (Result, error) {
	tx.reads.Normalize()
	logged := &txlog.Tx{Reads: tx.reads, Writes: tx.logWrites(), Age: tx.turn.ageIn(tx.group)}
	if err := txlog.CheckSize("transaction", logged.Size(), txlog.MaxTx); err != nil {
		return Result{}, err
	}
	if err := txlog.CheckAdds(logged.Writes); err != nil {
		return Result{}, err
	}
	if txlog.HasAdds(logged.Writes) {
		if err := tx.client.requireLevel(ctx, "an increment"); err != nil {
			return Result{}, err
		}
	}
	share := txlog.Manifest{{Group: tx.group, Writes: true}}
	nonce, err := prepare(ctx, []*Tx{tx}, share)
	if err != nil {
		return Result{}, err
	}
	logged.ID = txlog.ID{Begin: tx.at, Nonce: nonce}

	s := &submission{client: tx.client, group: tx.group, tx: logged, chain: tx.chain}
	verdict, err := tx.client.protocol.commit(ctx, s)
	result, err := tx.client.resultOf(tx.group, logged.ID, verdict, err)
	result.Promotions = s.promotions
	if err == nil {
		tx.turn.served(tx.group)
		result.sums = tx.withOwnSums(result.sums)
	}
	return result, err
}

// prepare gives each side of a transaction a position from which it can still commit, enters
// those in the manifest, and returns the nonce that completes its ids.
func prepare(ctx context.Context, txs []*Tx, manifest txlog.Manifest) (txlog.Nonce, error) {
	unpinned := those(txs, func(tx *Tx) bool { return !tx.pinned })
	if err := eachOf(unpinned, func(tx *Tx) error { return tx.begin(false) }); err != nil {
		return txlog.Nonce{}, err
	}
	for i, tx := range txs {
		manifest[i].Begin = tx.at
	}
	// This may wait for long, so the ages are checked after it.
	nonce, err := txs[0].plan.Name(manifest)
	if err != nil {
		return nonce, err
	}
	if err := eachOf(those(txs, (*Tx).mayBeTooOld), func(tx *Tx) error { return tx.checkAge(ctx) }); err != nil {
		return nonce, err
	}
	if err := ctx.Err(); err != nil {
		return nonce, classify(err)
	}
	return nonce, nil
}

func those(txs []*Tx, match func(*Tx) bool) (matching []*Tx) {
	for _, tx := range txs {
		if match(tx) {
			matching = append(matching, tx)
		}
	}
	return matching
}

func (tx *Tx) mayBeTooOld() bool {
	return tx.behind || time.Since(tx.pinnedAt) > tx.client.peers.Timeout()
}

// checkAge refuses to send a transaction whose position is below the horizon. Once it was
// sent, the collected log could no longer show that it did not commit, and its outcome
// would stay unknown.
func (tx *Tx) checkAge(ctx context.Context) error {
	now, err := tx.client.begin(ctx, tx.group, tx.behind)
	if err == nil && now.Behind {
		now, err = tx.client.begin(ctx, tx.group, true)
	}
	if err != nil {
		return err
	}
	if tx.at < now.Chain.Horizon {
		return fmt.Errorf("%w: it read position %d and the group's history starts at %d", ErrTooOld, tx.at, now.Chain.Horizon)
	}
	return nil
}

// Outcome settles a transaction whose commit gave [ErrUnknownOutcome], from any
// client. It returns nil if the transaction committed and [ErrConflict] if it
// never will: one that is still open is fenced, so the answer cannot change. An
// increment that was refused gives [ErrRefused], and means the same. Of a transaction
// across groups, Outcome takes any one group and its id, and answers for all.
//
// The outcome stays unknown if the context ends first, and for good, with
// [ErrTooOld], once the group's history no longer reaches back to the id.
func (c *Client) Outcome(ctx context.Context, group string, id ID) (Result, error) {
	name, err := checkGroup(group)
	if err != nil {
		return Result{}, err
	}
	parsed, err := txlog.ParseID(name, string(id))
	if err != nil {
		return Result{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	verdict, err := c.awaitVerdict(ctx, &wire.Request{Group: name, Outcome: &wire.Outcome{ID: parsed}})
	return c.resultOf(name, parsed, verdict, err)
}

// resultOf turns a verdict, or the failure to get one, into what callers see.
func (c *Client) resultOf(group txlog.Group, id txlog.ID, verdict txlog.Verdict, err error) (Result, error) {
	result := Result{ID: ID(id.Text(group))}
	if doubt, ok := err.(inDoubt); ok { //nolint:errorlint // never wrapped
		mark.UnknownOutcome.Hit()
		cause := c.withAdvice(doubt.error)
		if wire.CodeOf(cause) == wire.TooOld {
			cause = classify(cause)
		}
		return result, &UnknownOutcomeError{result.ID, cause, string(group)}
	}
	if err != nil {
		return result, err
	}
	c.noteSeen(group, verdict.Position)
	if err := aborted(verdict); err != nil {
		return result, err
	}
	result.Position, result.Combined = Position(verdict.Position), verdict.Combined
	result.sums = verdict.Sums
	return result, nil
}
