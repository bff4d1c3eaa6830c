package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// logTx is a transaction as log prints it.
type logTx struct {
	ID    string         `json:"id"`
	Begin txlog.Position `json:"begin"`
	Reads int            `json:"reads"`
	// Writes take effect at this position, so a part's are not among them.
	Writes  []logWrite     `json:"writes"`
	Fence   string         `json:"fence,omitempty"`
	Horizon txlog.Position `json:"horizon,omitempty"`
	Sites   []string       `json:"sites,omitempty"`
	Epoch   txlog.Epoch    `json:"epoch,omitempty"`
	Part    *logPart       `json:"part,omitempty"`
	Resolve *logResolve    `json:"resolve,omitempty"`
	Claim   *logClaim      `json:"claim,omitempty"`
	Release []string       `json:"release,omitempty"`
	Refusal *logRefusal    `json:"refusal,omitempty"`
	Drop    bool           `json:"drop,omitempty"`
}

func newLogTx(group txlog.Group, tx *txlog.Tx) logTx {
	t := logTx{
		ID: tx.ID.Text(group), Begin: tx.ID.Begin, Reads: countReads(tx.Reads), Writes: newLogWrites(tx.Writes, true),
		Horizon: tx.Horizon, Drop: tx.Drop,
	}
	if tx.Fence != nil {
		t.Fence = tx.Fence.Text(group)
	}
	if tx.Sites != nil {
		t.Sites, t.Epoch = tx.Sites.Sites(), tx.Sites.Epoch
	}
	if p := tx.Part; p != nil {
		t.Part = &logPart{newLogShares(p.Manifest, tx.ID.Nonce), newLogWrites(p.Writes, false)}
	}
	if r := tx.Resolve; r != nil {
		t.Resolve = &logResolve{r.Part.Text(group), "aborted", newLogShares(r.Proof, r.Part.Nonce)}
		if r.Commits() {
			t.Resolve.Outcome = "committed"
		}
	}
	if c := tx.Claim; c != nil {
		t.Claim = &logClaim{countReads(c.Reads), len(c.Writes), c.All, c.Patience}
	}
	for _, id := range tx.Release {
		t.Release = append(t.Release, id.Text(group))
	}
	if tx.Refusal != nil {
		t.Refusal = newLogRefusal(tx.Refusal)
	}
	return t
}

func countReads(reads txlog.ReadSet) int { return len(reads.Cells) + len(reads.Ranges) }

// lines returns what the transaction does, for people.
func (t logTx) lines() (lines []string) {
	addf := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	if t.Part != nil {
		addf("part, across %v", t.Part.Groups)
		for _, w := range t.Part.Writes {
			addf("holds back: %v", w)
		}
	}
	if t.Resolve != nil {
		addf("%v", t.Resolve)
	}
	for _, w := range t.Writes {
		addf("%v", w)
	}
	if t.Fence != "" {
		addf("fence %s", t.Fence)
	}
	if t.Refusal != nil {
		addf("%v", t.Refusal)
	}
	if t.Claim != nil {
		addf("%v", t.Claim)
	}
	for _, id := range t.Release {
		addf("release %s", id)
	}
	if t.Drop {
		addf("drop")
	}
	if t.Horizon > 0 {
		addf("horizon %d", t.Horizon)
	}
	if t.Epoch > 0 {
		addf("sites %s (epoch %d)", printable.Line(strings.Join(t.Sites, ", ")), t.Epoch)
	}
	return lines
}

// logWrite has no Attr if it deletes a row, and no Value unless it is a put. An
// increment is a put with Adds, which has its Value and Sum once it takes effect.
type logWrite struct {
	Op    statement.Verb   `json:"op"`
	Key   printable.Bytes  `json:"key"`
	Attr  *printable.Bytes `json:"attr,omitempty"`
	Value *printable.Bytes `json:"value,omitempty"`
	Adds  []logAdd         `json:"adds,omitempty"`
	Sum   *int64           `json:"sum,omitempty"`
}

func newLogWrites(writes []txlog.Write, summed bool) []logWrite {
	shown := make([]logWrite, len(writes))
	for i, w := range writes {
		write := logWrite{Op: statement.Delete, Key: printable.Bytes(w.Key)}
		if w.Kind != txlog.DeleteRow {
			write.Attr = new(printable.Bytes(w.Attr))
		}
		if w.Kind == txlog.Put {
			write.Op = statement.Put
		}
		if w.Kind == txlog.Put && (summed || len(w.Adds) == 0) {
			write.Value = new(printable.Bytes(w.Value))
		}
		for _, add := range w.Adds {
			write.Adds = append(write.Adds, newLogAdd(add))
		}
		if sum, ok := txlog.IntegerOf(w.Value); ok && summed && len(w.Adds) > 0 {
			write.Sum = &sum
		}
		shown[i] = write
	}
	return shown
}

func (w logWrite) String() string {
	place := printable.Word(w.Key)
	if w.Attr != nil {
		place += " " + printable.Word(*w.Attr)
	}
	switch {
	case w.Sum != nil:
		return fmt.Sprintf("add %s %s, giving %d", place, listed(w.Adds, " "), *w.Sum)
	case len(w.Adds) > 0:
		return fmt.Sprintf("add %s %s", place, listed(w.Adds, " "))
	case w.Value != nil:
		return fmt.Sprintf("%s %s=%s", w.Op, place, printable.Word(*w.Value))
	}
	return fmt.Sprintf("%s %s", w.Op, place)
}

type logAdd struct {
	Delta int64  `json:"delta"`
	Min   *int64 `json:"min,omitempty"`
}

func newLogAdd(add txlog.Add) logAdd {
	if add.Bounded {
		return logAdd{add.Delta, &add.Min}
	}
	return logAdd{Delta: add.Delta}
}

func (a logAdd) String() string {
	if a.Min != nil {
		return fmt.Sprintf("%+d (min %d)", a.Delta, *a.Min)
	}
	return fmt.Sprintf("%+d", a.Delta)
}

type logPart struct {
	Groups logShares  `json:"groups"`
	Writes []logWrite `json:"writes"`
}

// logShare is one group of a transaction, with the id that it has there.
type logShare struct {
	Group   printable.Bytes `json:"group"`
	ID      string          `json:"id"`
	Written bool            `json:"written"`
	// Position is that of the group's part, in a commit's resolve.
	Position txlog.Position `json:"position,omitempty"`
}

type logShares []logShare

func newLogShares(manifest txlog.Manifest, nonce txlog.Nonce) (shares logShares) {
	for _, s := range manifest {
		shares = append(shares, logShare{printable.Bytes(s.Group), txlog.ID{Begin: s.Begin, Nonce: nonce}.Text(s.Group), s.Writes, s.Yes})
	}
	return shares
}

func (s logShare) String() string {
	switch {
	case s.Position > 0:
		return fmt.Sprintf("%s at %d", printable.Word(s.Group), s.Position)
	case !s.Written:
		return printable.Word(s.Group) + " (only read)"
	}
	return printable.Word(s.Group)
}

func (s logShares) String() string { return listed(s, ", ") }

type logResolve struct {
	Part    string    `json:"part"`
	Outcome string    `json:"outcome"`
	Groups  logShares `json:"groups,omitempty"`
}

func (r logResolve) String() string {
	text := fmt.Sprintf("resolve %s: %s", r.Part, r.Outcome)
	if len(r.Groups) > 0 {
		text += fmt.Sprintf(", by its parts in %v", r.Groups)
	}
	return text
}

type logClaim struct {
	Reads  int   `json:"reads"`
	Writes int   `json:"writes"`
	All    bool  `json:"all,omitempty"`
	Millis int64 `json:"patience_ms"`
}

func (c logClaim) String() string {
	what := counted(c.Reads, "read", "reads") + " and " + counted(c.Writes, "write", "writes")
	if c.All {
		what = "every row"
	}
	return fmt.Sprintf("claim %s, for %v", what, time.Duration(c.Millis)*time.Millisecond)
}

// logRefusal has the Length of a value that is no integer, or else the number that was
// Found and the increment that it refused.
type logRefusal struct {
	Cause  string          `json:"cause"`
	Key    printable.Bytes `json:"key"`
	Attr   printable.Bytes `json:"attr"`
	Length *int64          `json:"length,omitempty"`
	Found  *int64          `json:"found,omitempty"`
	Add    *logAdd         `json:"add,omitempty"`
}

func newLogRefusal(r *txlog.Refusal) *logRefusal {
	shown := &logRefusal{Cause: "below the minimum", Key: printable.Bytes(r.Cell.Key), Attr: printable.Bytes(r.Cell.Attr)}
	if r.Cause == txlog.NotAnInteger {
		shown.Cause, shown.Length = "not an integer", &r.Found
		return shown
	}
	if r.Cause == txlog.Overflow {
		shown.Cause = "overflow"
	}
	shown.Found, shown.Add = &r.Found, new(newLogAdd(r.Add))
	return shown
}

func (r logRefusal) String() string {
	text := fmt.Sprintf("refused: add %s %s", printable.Word(r.Key), printable.Word(r.Attr))
	if r.Length != nil {
		return fmt.Sprintf("%s, which holds %s: %s", text, counted(*r.Length, "byte", "bytes"), r.Cause)
	}
	return fmt.Sprintf("%s %v, to %d: %s", text, r.Add, *r.Found, r.Cause)
}

func listed[T fmt.Stringer](items []T, between string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = item.String()
	}
	return strings.Join(texts, between)
}
