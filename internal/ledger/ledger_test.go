package ledger

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// rig is a log with one proposer, and the ledger as a store would hold it.
type rig struct {
	*testing.T
	Ledger
	chain  txlog.Chain
	stored map[txlog.Cell][]byte
	nonces uint64
}

func newRig(t *testing.T) *rig { return &rig{T: t, stored: map[txlog.Cell][]byte{}} }

func (r *rig) tx(start int64) *txlog.Tx {
	r.nonces++
	tx := &txlog.Tx{ID: txlog.ID{Begin: r.chain.Position}}
	binary.BigEndian.PutUint64(tx.ID.Nonce[:], r.nonces)
	if start != 0 {
		tx.Age = txlog.Age{Start: start, Owner: txlog.Owner(start)}
	}
	return tx
}

func put(key string) []txlog.Write { return []txlog.Write{{Key: key, Value: []byte("1")}} }

var manifest = txlog.Manifest{{Group: "g", Yes: 1}, {Group: "h", Yes: 1}}

func (r *rig) part(start int64, writes []txlog.Write) *txlog.Tx {
	tx := r.tx(start)
	tx.Part = &txlog.Part{Manifest: manifest, Writes: writes}
	return tx
}

func (r *rig) claim(start int64, key string) *txlog.Tx {
	tx := r.tx(start)
	tx.Claim = txlog.NewClaim(txlog.ReadSet{Cells: []txlog.Cell{{Key: key}}}, put(key))
	return tx
}

func (r *rig) write(start int64, key string) *txlog.Tx {
	tx := r.tx(start)
	tx.Writes = put(key)
	return tx
}

func (r *rig) resolve(part *txlog.Tx, proof txlog.Manifest) *txlog.Tx {
	tx := r.tx(0)
	tx.Resolve = &txlog.Resolve{Part: part.ID, Proof: proof}
	return tx
}

func (r *rig) release(txs ...*txlog.Tx) *txlog.Tx {
	tx := r.tx(0)
	for _, released := range txs {
		tx.Release = append(tx.Release, released.ID)
	}
	return tx
}

func (r *rig) admit(tx *txlog.Tx) Admission {
	return r.Admit(tx, func(b *txlog.Bases) { b.SeeStored(make([][]byte, len(b.Cells()))) })
}

// log admits transactions into one entry, and checks that the chain and the store agree with the ledger.
func (r *rig) log(txs ...*txlog.Tx) *txlog.Record {
	r.Helper()
	entry := txlog.Entry{Prev: r.chain.Digest}
	for _, tx := range txs {
		a := r.admit(tx)
		if a.Tx == nil {
			r.Fatalf("it was not admitted: %+v", a)
		}
		r.Take(a.Tx, r.chain.Position+1)
		entry.Txs = append(entry.Txs, *a.Tx)
	}
	if err := entry.Check(r.chain.Position + 1); err != nil {
		r.Fatal(err)
	}
	var record *txlog.Record
	r.chain, record = r.chain.Append(entry.Value())
	r.apply(slices.Collect(Writes(record)))
	if got := r.chain.Ledger; got.Locks != len(r.Locks()) || got.Filled() != r.Len() {
		r.Fatalf("the chain counts %+v, and the ledger has %d rows with %d locks", got, r.Len(), len(r.Locks()))
	}
	same := func(a, b *Row) bool { return a.slot == b.slot && bytes.Equal(codec.Marshal(a), codec.Marshal(b)) }
	if !slices.EqualFunc(r.load().Rows(), r.Rows(), same) {
		r.Fatal("the stored ledger differs")
	}
	return record
}

func (r *rig) apply(writes []txlog.Write) {
	for _, w := range writes {
		if w.Kind == txlog.DeleteRow {
			maps.DeleteFunc(r.stored, func(c txlog.Cell, _ []byte) bool { return c.Key == w.Key })
		}
	}
	for _, w := range writes {
		if w.Kind == txlog.Put {
			r.stored[txlog.Cell{Key: w.Key, Attr: w.Attr}] = w.Value
		}
	}
}

func (r *rig) load() *Ledger {
	var cells []txlog.Write
	for _, c := range slices.SortedFunc(maps.Keys(r.stored), txlog.Cell.Compare) {
		cells = append(cells, txlog.Write{Key: c.Key, Attr: c.Attr, Value: r.stored[c]})
	}
	l, err := Load(cells)
	if err != nil {
		r.Fatal(err)
	}
	return l
}

func (r *rig) expectWait(tx, holder *txlog.Tx, wounds int) {
	r.Helper()
	if a := r.admit(tx); a.Await == nil || a.Await.ID() != holder.ID || len(a.Wound) != wounds {
		r.Errorf("got %+v, want a wait with %d wounded", a, wounds)
	}
}

func TestPartLivesFromItsYesToTheReleaseOfItsProof(t *testing.T) {
	r := newRig(t)
	large := slices.Repeat([]txlog.Write{{Key: "x", Value: make([]byte, txlog.MaxValue)}}, 3)
	part := r.part(5, large)
	if written := r.log(part).Entry.Fold(); len(written) != 0 || r.chain.Exists() {
		t.Errorf("a part wrote %d cells", len(written))
	}
	r.log(r.release(part))
	r.expectWait(r.write(0, "x"), part, 0)
	r.expectWait(r.part(6, put("x")), part, 0)
	r.expectWait(r.part(4, put("x")), part, 1)

	// The slot is emptied and filled again within one entry.
	txs := r.log(r.resolve(part, manifest), r.resolve(part, manifest), r.resolve(part, nil), r.write(0, "x")).Entry.Txs
	if len(txs[0].Writes) != 3 || len(txs[1].Writes) != 0 || txs[1].Resolve != nil || !r.Find(part.ID.Nonce).IsProof() {
		t.Error("want the first resolve to act, and leave a proof")
	}
	r.log(r.release(part, part), r.part(7, put("x")))
	if rows := r.Rows(); len(rows) != 1 || rows[0].Slot() != 1 {
		t.Errorf("got %+v, want the first slot used again", rows)
	}
}

func TestProofLeavesNothingOfItsPartInTheStore(t *testing.T) {
	for _, c := range []struct{ bytes, writes int }{{1, 1}, {txlog.MaxValue / 2, 2}, {txlog.MaxValue, 2}} {
		r := newRig(t)
		part := r.part(5, []txlog.Write{{Key: "x", Value: make([]byte, c.bytes)}})
		r.log(part)
		if writes := slices.Collect(Writes(r.log(r.resolve(part, manifest)))); len(writes) != c.writes || len(r.stored) != 1 {
			t.Errorf("a part of %d bytes took %d writes to replace, and left %d values", c.bytes, len(writes), len(r.stored))
		}
	}
}

func TestClaimDelaysOnlyTheYounger(t *testing.T) {
	r := newRig(t)
	claim := r.claim(5, "x")
	r.log(claim)
	r.expectWait(r.write(0, "x"), claim, 0)
	r.expectWait(r.write(6, "x"), claim, 0)
	r.expectWait(r.part(6, put("x")), claim, 0)
	r.log(r.write(4, "x"), r.write(0, "y"))

	younger := r.claim(6, "x")
	if r.log(younger); r.Obstacle(younger).Await.ID() != claim.ID || r.Obstacle(claim).Await != nil {
		t.Error("want the younger claim to wait for the older")
	}
	renewed := r.claim(6, "x")
	r.log(r.write(5, "x"), renewed, r.release(younger))
	r.expectWait(r.write(0, "x"), renewed, 0)
	if r.log(r.release(renewed)); r.Len() != 0 {
		t.Errorf("%d rows are left", r.Len())
	}
}

func TestTransactionWithoutAnAgeTakesThatOfItsClaim(t *testing.T) {
	r := newRig(t)
	blind, claim := r.write(0, "x"), r.claim(5, "x")
	claim.Age.Owner = OwnerOf(blind)
	r.log(claim, r.claim(6, "x"))
	if r.log(blind); r.ClaimOf(claim.Age.Owner) != nil {
		t.Error("the commit left its claim")
	}
}

func TestFullLedgerRefusesPartsAndTakesResolves(t *testing.T) {
	for name, c := range map[string]struct{ bytes, want int }{
		"slots": {0, int(txlog.MaxSlot)},
		"bytes": {txlog.MaxValue, MaxBytes/txlog.MaxValue - 1},
	} {
		r := newRig(t)
		writes := []txlog.Write{{Key: "x", Value: make([]byte, c.bytes)}}
		var last *txlog.Tx
		for a := r.admit(r.part(1, writes)); !a.Full; a = r.admit(r.part(1, writes)) {
			last = a.Tx
			r.Take(last, 1)
			if c.bytes == 0 {
				// Proofs fill slots without making each part look at them all.
				r.Take(r.admit(r.resolve(last, manifest)).Tx, 1)
			}
			writes = slices.Clone(writes)
			writes[0].Key = string(last.ID.Nonce[:])
		}
		if r.Len() != c.want || r.admit(r.resolve(last, nil)).Tx == nil {
			t.Errorf("%s: it holds %d rows, want %d", name, r.Len(), c.want)
		}
	}
}

func TestMalformedStoredLedgerIsRefused(t *testing.T) {
	for _, cell := range []txlog.Write{{Key: "x"}, {Key: "00000"}, {Key: "16385"}, {Key: "00001"}, {Key: "00001", Value: []byte{0xff}}} {
		if _, err := Load([]txlog.Write{cell}); err == nil {
			t.Errorf("%+v was taken", cell)
		}
	}
}
