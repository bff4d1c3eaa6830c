package txlog

import (
	"errors"
	"slices"
)

// Check refuses a transaction that no correct client or service would send.
func (t *Tx) Check() error {
	if t.Refusal != nil || t.Posting != nil || t.Resolve != nil && len(t.Writes) > 0 {
		return errors.New("the transaction holds what only its proposer may add")
	}
	return t.checkShape()
}

// checkLogged refuses a transaction that no correct proposer would log.
func (t *Tx) checkLogged() error {
	for i := range t.Writes {
		if w := &t.Writes[i]; len(w.Adds) > 0 && len(w.Value) != IntegerSize {
			return errors.New("an increment lacks its result")
		}
	}
	fills := t.Part != nil || t.Claim != nil || t.Resolve != nil && t.Resolve.Commits()
	outside := func(s Slot) bool { return s == 0 || s > MaxSlot }
	switch p := t.Posting; {
	case p == nil && (fills || t.Resolve != nil):
		return errors.New("a part, claim or resolve lacks its posting")
	case p == nil:
	case fills != (p.Fill != 0), p.Fill > MaxSlot, slices.ContainsFunc(p.Unlock, outside), slices.ContainsFunc(p.Forget, outside):
		return errors.New("a posting names a slot that it cannot")
	case p.Overwrite && (t.Resolve == nil || !slices.Equal(p.Unlock, []Slot{p.Fill})):
		return errors.New("a posting overwrites what is not its own part")
	}
	return t.checkShape()
}

func (t *Tx) checkShape() error {
	if err := checkFootprint(&t.Reads, t.Writes); err != nil {
		return err
	}
	if t.Horizon > t.ID.Begin {
		return errors.New("the horizon lies in the future")
	}
	if t.Sites != nil && len(t.Sites.Members) == 0 {
		return errors.New("a change of sites leaves none")
	}
	if err := t.checkRole(); err != nil {
		return err
	}
	return CheckSize("transaction", t.Size(), MaxTx)
}

// checkRole checks a part, a resolve, a claim or a drop.
func (t *Tx) checkRole() error {
	roles := 0
	for _, has := range [...]bool{t.Part != nil, t.Resolve != nil, t.Claim != nil, t.Drop, len(t.Writes) > 0 && t.Resolve == nil} {
		if has {
			roles++
		}
	}
	switch {
	case roles > 1:
		return errors.New("the transaction is of several kinds")
	case (t.Part != nil || t.Claim != nil) && t.Age.Owner == 0:
		return errors.New("a part or claim has no age")
	case t.Part != nil:
		return errors.Join(t.Part.Manifest.Check(), checkFootprint(&t.Reads, t.Part.Writes))
	case t.Claim != nil:
		return checkFootprint(&t.Claim.Reads, t.Claim.Writes)
	case t.Resolve != nil && t.Resolve.Commits():
		return t.Resolve.Proof.Check()
	}
	return nil
}

func checkFootprint(reads *ReadSet, writes []Write) error {
	if err := CheckAdds(writes); err != nil {
		return err
	}
	for i := range writes {
		w := &writes[i]
		if w.Kind > DeleteRow || w.Kind != Put && len(w.Adds) > 0 {
			return errors.New("unknown kind of write")
		}
		if err := CheckCell(w.Key, w.Attr, w.Value); err != nil {
			return err
		}
	}
	if !reads.normal() {
		return errors.New("the read set is out of order")
	}
	return nil
}
