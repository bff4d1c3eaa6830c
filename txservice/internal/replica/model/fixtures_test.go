package model

import (
	"encoding/binary"
	"fmt"
	"os"
	"runtime/debug"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

const timeout = 200 * time.Millisecond

// dawn is when each run begins.
var dawn = time.Unix(1e9, 0)

func TestMain(m *testing.M) {
	invariant.Enable()
	os.Exit(m.Run())
}

// catch returns the violation, broken invariant or other panic that ends f.
func catch(f func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("%s", cause)
		default:
			err = fmt.Errorf("%v\n%s", cause, debug.Stack())
		}
	}()
	f()
	return nil
}

// firstVoter returns a site in the incarnation that it begins with.
func firstVoter(site string) txlog.Voter { return txlog.Voter{Site: site, Incarnation: 1} }

// membership has a site for each letter.
func membership(epoch txlog.Epoch, sites string) txlog.Membership {
	m := txlog.Membership{Epoch: epoch}
	for _, site := range sites {
		m.Members = append(m.Members, txlog.Member{Voter: firstVoter(string(site))})
	}
	return m
}

func emptyLog(sites string) txlog.Chain { return txlog.Genesis("g", membership(1, sites)) }

// logBeforeChange returns a prefix after which the old sites choose so many more
// positions, and the new sites the rest.
func logBeforeChange(old, next string, left int) txlog.Chain {
	var change txlog.Batch
	change.Add(&txlog.Tx{Sites: new(membership(2, next))}, txlog.MaxTx)
	chain, _ := change.Seal(emptyLog(old), 0)
	for chain.Position+txlog.Position(left)+1 < chain.PendingAt {
		chain, _ = new(txlog.Batch).Seal(chain, 0)
	}
	return chain
}

// newTx returns a transaction that reads one key and writes one. Either may be empty.
func newTx(serial uint64, begin txlog.Position, reads, writes string) *txlog.Tx {
	tx := &txlog.Tx{ID: txlog.ID{Begin: begin}}
	binary.LittleEndian.PutUint64(tx.ID.Nonce[:], serial)
	if reads != "" {
		tx.Reads.Cells = []txlog.Cell{{Key: reads}}
	}
	if writes != "" {
		tx.Writes = []txlog.Write{{Key: writes}}
	}
	return tx
}
