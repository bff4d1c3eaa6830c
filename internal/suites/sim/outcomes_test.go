package sim

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// question is a commit whose outcome is to be asked for.
type question struct {
	script
	ids    map[string]txclient.ID // by group
	record *history.Tx
}

// newQuestion also gives the record the question's name.
func newQuestion(s script, results map[string]txclient.Result, record *history.Tx) question {
	q := question{script: s, ids: map[string]txclient.ID{}, record: record}
	for group, result := range results {
		if result.ID != "" {
			q.ids[group] = result.ID
		}
	}
	record.SetID(q.name())
	return q
}

func (q question) name() string { return string(q.ids[q.groups()[0]]) }

func (q question) logIDs() map[txlog.Group]txlog.ID {
	ids := map[txlog.Group]txlog.ID{}
	for group, text := range q.ids {
		id, err := txlog.ParseID(txlog.Group(group), string(text))
		if err != nil {
			panic(err)
		}
		ids[txlog.Group(group)] = id
	}
	return ids
}

func (w *world) askLater(q question) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.questions = append(w.questions, q)
}

func (w *world) questionsSoFar() []question {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.questions
}

// ask records the outcome of a commit, as any one of its groups tells it. It returns an
// error if none came, though one still could.
func (a *actor) ask(ctx context.Context, d dice, q question) error {
	group := pick(d, q.groups()...)
	result, err := a.client.Outcome(ctx, group, q.ids[group])
	a.w.Note("%s Outcome %s: %v %v", a.name, group, result, err)
	switch {
	case err == nil && len(q.ids) > 1:
		q.record.PlacedAt(group, history.Position(result.Position))
		q.record.Answer(history.Committed, 0)
	case err == nil:
		q.recordSums(q.record, result)
		q.record.Answer(history.Committed, history.Position(result.Position))
	case errors.Is(err, txclient.ErrRefused):
		q.record.Answer(history.Refused, 0)
	case errors.Is(err, txclient.ErrConflict):
		q.record.Answer(history.Aborted, 0)
	case !errors.Is(err, txclient.ErrUnknownOutcome):
		a.w.T.Errorf("%s got an outcome of no expected kind: %v", a.name, err)
	case !errors.Is(err, txclient.ErrTooOld):
		return err
	}
	return nil
}

// settledHistory is the history, with the logs' word on unknown commits as one more answer.
// That checks the answers that clients got. And increments must be settled, or the checker
// would have to try every subset of them. A commit that is not in the logs has had no
// effect so far, so for this history it is as good as aborted.
func (w *world) settledHistory() []history.Txn {
	questions := map[string]question{}
	for _, q := range w.questionsSoFar() {
		questions[q.name()] = q
	}
	txns := w.history.History()
	for i := range txns {
		t := &txns[i]
		q, asked := questions[t.ID]
		adds := slices.ContainsFunc(t.Ops, func(op history.Op) bool { return op.Kind == history.KindAdd })
		if !asked || !adds && len(t.Answers) == 0 {
			continue
		}
		outcome, positions := w.scribe.fate(q.logIDs())
		answer := history.Answer{At: t.Return + 24*time.Hour, Outcome: outcome}
		if len(q.ids) == 1 {
			answer.Position = positions[q.groups()[0]]
		} else if outcome == history.Committed {
			t.Positions = positions
		}
		t.Answers = append(t.Answers, answer)
	}
	return txns
}
