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

	group, prefix    string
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
		group: p.Text("table"), prefix: p.Text("keyprefix"), padding: int(p.Int("zeropadding")),
		minScan: p.Int("minscanlength"), maxScan: p.Int("maxscanlength"),
	}
	if e.Accounts < 2 {
		return nil, p.Refuse("recordcount", "must be at least 2, since a transfer needs two accounts")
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
		return &Workload{Group: e.group, Count: p.Int("operationcount"), Batch: 1, Economy: e, NewThread: func() Thread {
			source, accounts := newSeededSource(seed), newAccounts()
			return func(n int64, run func(Txn)) { run(e.transaction(source.of(n), accounts)) }
		}}, nil
	}
	batch := min(p.Int("batch.size"), count)
	w := &Workload{Group: e.group, Count: batches(count, batch), Batch: batch, NewThread: func() Thread {
		return func(n int64, run func(Txn)) { run(e.open(first+n*batch, first+min((n+1)*batch, count))) }
	}}
	if count == e.Accounts {
		w.Economy = e
	}
	return w, checkSize(p, "batch.size", batch, int64(len(e.key(0))))
}

func (e *Economy) key(account int64) string {
	return fmt.Sprintf("%s%0*d", e.prefix, e.padding, account)
}

func cash(amount int64) map[string][]byte {
	return map[string][]byte{balanceField: strconv.AppendInt(nil, amount, 10)}
}

// open creates accounts. The lowest ones share what the division leaves over.
func (e *Economy) open(first, end int64) Txn {
	var calls script
	for account := first; account < end; account++ {
		amount := e.Total / e.Accounts
		if account < e.Total%e.Accounts {
			amount++
		}
		calls = append(calls, call{kind: Insert, key: e.key(account), values: cash(amount)})
	}
	return calls.txn(Insert, e.group, nil)
}

func (e *Economy) transaction(r *rand.Rand, accounts ycsb.Generator) Txn {
	m, a := e.mix, accounts.Next(r)
	switch x := r.Float64() * (m.read + m.scan + m.insert + m.update + m.modify); {
	case x < m.read:
		return script{{kind: Read, key: e.key(a)}}.txn(Read, e.group, nil)
	case x < m.read+m.scan:
		rows := e.minScan + r.Int63n(e.maxScan-e.minScan+1)
		return script{{kind: Scan, key: e.key(a), rows: int(rows)}}.txn(Scan, e.group, nil)
	case x < m.read+m.scan+m.insert:
		// An empty account, far above those that hold money.
		return script{{kind: Insert, key: e.key(1<<62 + r.Int63n(1<<61)), values: cash(0)}}.txn(Insert, e.group, nil)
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
	return Txn{Update, e.group, true, func(ctx context.Context, db ycsb.DB) (int, error) {
		amount, err := e.balance(ctx, db, account)
		if err != nil {
			return 0, err
		}
		return 0, db.Update(ctx, e.group, e.key(account), cash(amount))
	}}
}

// transfer moves 1, or nothing from an empty account.
func (e *Economy) transfer(from, to int64) Txn {
	return Txn{ReadModifyWrite, e.group, true, func(ctx context.Context, db ycsb.DB) (int, error) {
		source, err := e.balance(ctx, db, from)
		if err != nil {
			return 0, err
		}
		target, err := e.balance(ctx, db, to)
		if err != nil {
			return 0, err
		}
		amount := min(source, 1)
		if err := db.Update(ctx, e.group, e.key(from), cash(source-amount)); err != nil {
			return 0, err
		}
		return 0, db.Update(ctx, e.group, e.key(to), cash(target+amount))
	}}
}

func (e *Economy) balance(ctx context.Context, db ycsb.DB, account int64) (int64, error) {
	row, err := db.Read(ctx, e.group, e.key(account), []string{balanceField})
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

// Audit counts the accounts that hold a balance, and their money. It passes over
// the group's other rows.
func (e *Economy) Audit(tx *txclient.Tx) (accounts, total int64, err error) {
	for row, err := range tx.Scan(e.prefix+"0", e.prefix+":", 0) { // ':' follows '9'
		if err != nil {
			return 0, 0, err
		}
		account, _ := strconv.ParseInt(strings.TrimPrefix(row.Key, e.prefix), 10, 64)
		if amount, ok := parseBalance(row.Attrs); ok && account < e.Accounts && row.Key == e.key(account) {
			accounts = accounts + 1
			total = total + amount
		}
	}
	return accounts, total, nil
}
