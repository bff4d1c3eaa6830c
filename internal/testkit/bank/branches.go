package bank

import (
	"context"
	"errors"
	"fmt"
)

// branches are groups whose accounts form one bank, so only the total of all is fixed.
var branches = []string{"east", "north", "west"}

func (k *clerk) fillBranches() {
	k.insist(false, func(in shelf) (err error) {
		for _, branch := range branches {
			for i := range accounts {
				err = errors.Join(err, in(branch).set(account(i), deposit))
			}
		}
		return err
	})
}

// transfer moves money between any two accounts. One in three stays within a branch, and
// so meets the others' locks under the clerk's own protocol. Some read a third account.
func (k *clerk) transfer(ctx context.Context, d Dice) {
	from, to, consulted := Pick(d, branches...), Pick(d, branches...), Pick(d, "", "", "", Pick(d, branches...))
	order, amount := d.Perm(accounts), 1+d.IntN(deposit/2)
	s := style{byHand: d.IntN(3) == 0, named: Pick(d, nil, []string{from})}
	err := k.transact(ctx, s, d, func(in shelf) error {
		if consulted != "" {
			if _, err := in(consulted).get(account(order[2])); err != nil {
				return err
			}
		}
		source, err := in(from).get(account(order[0]))
		if err != nil {
			return err
		}
		target, err := in(to).get(account(order[1]))
		if err != nil {
			return err
		}
		moved := min(amount, source)
		return errors.Join(in(from).set(account(order[0]), source-moved), in(to).set(account(order[1]), target+moved))
	})
	if err == nil && from == to {
		k.bank.journal.note(transferWithin)
	} else if err == nil {
		k.bank.journal.note(transferAcross)
	}
}

// auditBranches judges the total only once the transaction has succeeded. A run that is
// discarded may see the groups disagree.
func (k *clerk) auditBranches(ctx context.Context, d Dice) {
	var total int
	s := style{readOnly: true, byHand: d.IntN(3) == 0, named: Pick(d, nil, branches)}
	if k.transact(ctx, s, d, sumBranches(&total)) == nil {
		k.checkTotal(total)
		k.bank.journal.note(auditAcross)
	}
}

func (k *clerk) checkBranches() {
	var total int
	k.insist(true, sumBranches(&total))
	k.checkTotal(total)
}

func sumBranches(total *int) func(shelf) error {
	return func(in shelf) error {
		*total = 0
		for _, branch := range branches {
			held, err := in(branch).total()
			if err != nil {
				return err
			}
			*total += held
		}
		return nil
	}
}

func (k *clerk) checkTotal(total int) {
	if want := len(branches) * accounts * deposit; total != want {
		k.must(fmt.Errorf("read a total of %d in all branches, want %d", total, want))
	}
}
