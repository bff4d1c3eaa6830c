package workload

import (
	"context"
	"fmt"
	"math/rand"
	"strconv"
	"strings"

	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb/internal/props"
)

const balanceField = "field0"

// Economy is YCSB+T's closed economy: accounts whose balances always add up to
// the same total. Unlike the original's, no operation changes that total.
type Economy struct {
	// Accounts and Total are what an audit must find.
	Accounts, Total int64
	// Groups hold the accounts in turn: account n is in group n modulo their number.
	Groups []string

	prefix           string
	padding          int
	mix              mix
	minScan, maxScan int64
}

func newEconomy(p *props.Set, load bool, seed uint64) (*Workload, error) {
	first, count, err := recordRange(p)
	if err != nil {
		return nil, err
	}
	e := &Economy{
		Accounts: p.Int("recordcount"), Total: p.Int("totalcash"),
		prefix: p.Text("keyprefix"), padding: int(p.Int("zeropadding")),
		minScan: p.Int("minscanlength"), maxScan: p.Int("maxscanlength"),
	}
	if e.Accounts < 2 {
		return nil, p.Refuse("recordcount", "must be at least 2, since a transfer needs two accounts")
	}
	groups := p.Int("economy.groups")
	if groups > e.Accounts {
		return nil, p.Refuse("economy.groups", "must be at most recordcount, which is %d, so that each group holds an account", e.Accounts)
	}
	for i := range groups {
		e.Groups = append(e.Groups, groupName(p.Text("table"), i, groups))
	}
	if p.Has("fieldcount") && p.Int("fieldcount") != 1 {
		return nil, p.Refuse("fieldcount", "must be 1 in the closed economy, whose accounts hold only a balance")
	}
	if e.mix, err = readMix(p); err != nil {
		return nil, err
	}
	newAccounts, err := newChooser(p, e.Accounts)
	if err != nil {
		return nil, err
	}
	if !load {
		return &Workload{Group: e.Groups[0], Count: p.Int("operationcount"), Batch: 1, Economy: e, NewThread: func() Thread {
			source, accounts := newSeededSource(seed), newAccounts()
			return func(n int64, run func(Txn)) { run(e.transaction(source.of(n), accounts)) }
		}}, nil
	}
	// A load's transaction stays in one group. So a span of consecutive accounts takes
	// one for each group, and the last span may have too few accounts for all of them.
	batch := min(p.Int("batch.size"), batches(count, groups))
	span := batch * groups
	w := &Workload{Group: e.Groups[0], Count: count/span*groups + min(count%span, groups), Batch: batch, NewThread: func() Thread {
		return func(n int64, run func(Txn)) {
			start := first + n/groups*span
			run(e.open(start+n%groups, min(start+span, first+count)))
		}
	}}
	if count == e.Accounts {
		w.Economy = e
	}
	return w, checkSize(p, "batch.size", batch, int64(len(e.key(0))))
}

func (e *Economy) key(account int64) string {
	return fmt.Sprintf("%s%0*d", e.prefix, e.padding, account)
}

func (e *Economy) groupOf(account int64) string { return e.Groups[account%int64(len(e.Groups))] }

func cash(amount int64) map[string][]byte {
	return map[string][]byte{balanceField: strconv.AppendInt(nil, amount, 10)}
}

// open creates an account, and those that follow it in its group, up to end. The
// lowest accounts share what the division of the total leaves over.
func (e *Economy) open(first, end int64) Txn {
	var calls script
	for account := first; account < end; account += int64(len(e.Groups)) {
		amount := e.Total / e.Accounts
		if account < e.Total%e.Accounts {
			amount++
		}
		calls = append(calls, call{kind: Insert, key: e.key(account), values: cash(amount)})
	}
	return calls.txn(Insert, e.groupOf(first), nil)
}

func (e *Economy) transaction(r *rand.Rand, accounts ycsb.Generator) Txn {
	m, a := e.mix, accounts.Next(r)
	switch x := r.Float64() * (m.read + m.scan + m.insert + m.update + m.modify); {
	case x < m.read:
		return script{{kind: Read, key: e.key(a)}}.txn(Read, e.groupOf(a), nil)
	case x < m.read+m.scan:
		rows := e.minScan + r.Int63n(e.maxScan-e.minScan+1)
		return script{{kind: Scan, key: e.key(a), rows: int(rows)}}.txn(Scan, e.groupOf(a), nil)
	case x < m.read+m.scan+m.insert:
		// An empty account, far above those that hold money.
		empty := 1<<62 + r.Int63n(1<<61)
		return script{{kind: Insert, key: e.key(empty), values: cash(0)}}.txn(Insert, e.groupOf(empty), nil)
	case x < m.read+m.scan+m.insert+m.update:
		return e.rewrite(a)
	}
	b := accounts.Next(r)
	if b == a {
		b = (a + 1 + r.Int63n(e.Accounts-1)) % e.Accounts
	}
	return e.transfer(max(a, b), min(a, b))
}

func (e *Economy) rewrite(account int64) Txn {
	return Txn{Kind: Update, Group: e.groupOf(account), Writes: true, Body: func(ctx context.Context, db ycsb.DB) (int, error) {
		amount, err := e.balance(ctx, db, account)
		if err != nil {
			return 0, err
		}
		return 0, db.Update(ctx, e.groupOf(account), e.key(account), cash(amount))
	}}
}

// transfer moves 1, or nothing from an empty account.
func (e *Economy) transfer(from, to int64) Txn {
	txn := Txn{Kind: ReadModifyWrite, Group: e.groupOf(from), Writes: true}
	if e.groupOf(to) != txn.Group {
		txn.Other = e.groupOf(to)
	}
	txn.Body = func(ctx context.Context, db ycsb.DB) (int, error) {
		source, err := e.balance(ctx, db, from)
		if err != nil {
			return 0, err
		}
		target, err := e.balance(ctx, db, to)
		if err != nil {
			return 0, err
		}
		amount := min(source, 1)
		if err := db.Update(ctx, e.groupOf(from), e.key(from), cash(source-amount)); err != nil {
			return 0, err
		}
		return 0, db.Update(ctx, e.groupOf(to), e.key(to), cash(target+amount))
	}
	return txn
}

func (e *Economy) balance(ctx context.Context, db ycsb.DB, account int64) (int64, error) {
	row, err := db.Read(ctx, e.groupOf(account), e.key(account), []string{balanceField})
	if err != nil {
		return 0, err
	}
	amount, ok := parseBalance(row)
	if !ok {
		return 0, fmt.Errorf("%w: account %q holds %.40q, which is no balance", ErrInvariant, e.key(account), row[balanceField])
	}
	return amount, nil
}

func parseBalance(row map[string][]byte) (int64, bool) {
	amount, err := strconv.ParseInt(string(row[balanceField]), 10, 64)
	return amount, err == nil && amount >= 0
}

// Audit counts the accounts that hold a balance, and their money, in the transaction
// that in gives for each group. It passes over other rows, and over an account
// that is in the wrong group.
func (e *Economy) Audit(in func(group string) *txclient.Tx) (accounts, total int64, err error) {
	for _, group := range e.Groups {
		for row, err := range in(group).Scan(e.prefix+"0", e.prefix+":", 0) { // ':' follows '9'
			if err != nil {
				return 0, 0, err
			}
			account, _ := strconv.ParseInt(strings.TrimPrefix(row.Key, e.prefix), 10, 64)
			belongs := account < e.Accounts && row.Key == e.key(account) && e.groupOf(account) == group
			if amount, ok := parseBalance(row.Attrs); ok && belongs {
				accounts = accounts + 1
				total = total + amount
			}
		}
	}
	return accounts, total, nil
}
