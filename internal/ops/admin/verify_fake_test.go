package admin

import (
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/internal/ledger"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// forgedSite serves whatever log and data a test gives it, as no real service would.
type forgedSite struct {
	chain     txlog.Chain
	log       []txlog.Logged // from position 1
	collected txlog.Position
	data      map[txlog.Cell]string
	// past has the data at each earlier position, and ledgers the ledger at every one.
	past, ledgers []map[txlog.Cell]string
	// other serves group h, if the site has that too.
	other *forgedSite
	// before sees each request first, and may fail it.
	before func(*wire.Request) error
}

var forgedMembers = txlog.Membership{Epoch: 1, Members: []txlog.Member{
	{Voter: txlog.Voter{Site: "a"}}, {Voter: txlog.Voter{Site: "b"}}, {Voter: txlog.Voter{Site: "c"}},
}}

// forgeSite takes each list of transactions as an entry, unchecked. One that
// starts with voidMark is void.
func forgeSite(entries [][]txlog.Tx) *forgedSite {
	s := &forgedSite{chain: txlog.Genesis("g", forgedMembers), data: map[txlog.Cell]string{}, ledgers: []map[txlog.Cell]string{{}}}
	for _, txs := range entries {
		e := txlog.Entry{Prev: s.chain.Digest, Txs: txs}
		if len(txs) > 0 && txs[0].ID == voidMark.ID {
			e.Prev[0]++
		}
		s.past = append(s.past, maps.Clone(s.data))
		var record *txlog.Record
		s.chain, record = s.chain.Append(e.Value())
		s.log = append(s.log, record.Logged)
		for _, tx := range record.Entry.Txs {
			for _, w := range tx.Writes {
				s.apply(w)
			}
			if tx.Drop {
				clear(s.data)
			}
		}
		s.ledgers = append(s.ledgers, maps.Clone(s.ledgers[len(s.ledgers)-1]))
		for w := range ledger.Writes(record) {
			applyTo(s.ledgers[record.Position], w)
		}
	}
	return s
}

func (s *forgedSite) apply(w txlog.Write) { applyTo(s.data, w) }

func applyTo(data map[txlog.Cell]string, w txlog.Write) {
	switch cell := (txlog.Cell{Key: w.Key, Attr: w.Attr}); w.Kind {
	case txlog.Put:
		data[cell] = string(w.Value)
	case txlog.DeleteAttr:
		delete(data, cell)
	case txlog.DeleteRow:
		maps.DeleteFunc(data, func(c txlog.Cell, _ string) bool { return c.Key == w.Key })
	}
}

var voidMark = forgeTx(999_999, 0)

func forgeTx(number uint32, begin txlog.Position, writes ...txlog.Write) txlog.Tx {
	tx := txlog.Tx{ID: txlog.ID{Begin: begin}, Writes: writes}
	binary.BigEndian.PutUint32(tx.ID.Nonce[:], number)
	return tx
}

// answer keeps its pages short, so that every test crosses their ends.
func (s *forgedSite) answer(name string, req *wire.Request) *wire.Reply {
	const pageItems = 7
	if s.before != nil {
		if err := s.before(req); err != nil {
			return &wire.Reply{Error: &wire.Error{Code: wire.CodeOf(err), Message: err.Error()}}
		}
	}
	if req.Group == "h" && s.other != nil {
		return s.other.answer(name, req)
	}
	reply := &wire.Reply{Chain: &s.chain, Standing: &wire.Standing{Collected: s.collected, Decided: s.chain.Position}}
	switch {
	case req.Hello != nil:
		reply.Site = &wire.Site{Voter: txlog.Voter{Site: name}, Members: forgedMembers}
	case req.Groups != nil && req.Groups.From <= "g":
		reply.Groups = []wire.GroupTip{{Group: "g"}}
	case req.Groups != nil && req.Groups.From <= "h" && s.other != nil:
		reply.Groups = []wire.GroupTip{{Group: "h"}}
	case req.Log != nil && req.Log.From <= s.collected:
		return &wire.Reply{Error: &wire.Error{Code: wire.TooOld, Message: "collected"}}
	case req.Log != nil:
		rest := s.log[min(int(req.Log.From)-1, len(s.log)):]
		reply.Entries = rest[:min(pageItems, len(rest))]
	case req.Read != nil && req.Read.Attrs == nil:
		data := s.data
		if req.Read.Ledger {
			data = s.ledgers[req.Read.At]
		} else if int(req.Read.At) < len(s.past) {
			data = s.past[req.Read.At]
		}
		for _, cell := range slices.SortedFunc(maps.Keys(data), txlog.Cell.Compare) {
			if len(reply.Page.Cells) == pageItems {
				reply.Page.Next = &cell
				break
			}
			if cell.Compare(req.Read.From) >= 0 {
				reply.Page.Cells = append(reply.Page.Cells, wire.Cell{Key: cell.Key, Attr: cell.Attr, Value: []byte(data[cell])})
			}
		}
	}
	return reply
}

// serveForged serves three sites a, b and c, and returns a link to them.
func serveForged(t *testing.T, sites [3]*forgedSite) *Admin {
	t.Helper()
	addresses, err := localcluster.FreeAddresses(len(sites))
	if err != nil {
		t.Fatal(err)
	}
	var listed []cluster.Site
	for i, name := range forgedMembers.Sites() {
		listed = append(listed, cluster.Site{Name: name, Addresses: addresses[i : i+1]})
	}
	a := openForTest(t, cluster.New(listed))
	for i, site := range listed {
		var mu sync.Mutex
		link, err := peers.Open(t.Context(), peers.Options{
			Cluster: a.config, Self: peers.Service{Site: site.Name}, Listen: addresses[i], Logger: a.log,
			Handler: func(_ context.Context, _ string, request []byte) []byte {
				mu.Lock()
				defer mu.Unlock()
				req := new(wire.Request)
				if err := codec.Unmarshal(request, req); err != nil {
					t.Error(err)
				}
				return codec.Marshal(sites[i].answer(site.Name, req))
			},
		})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { link.Close() })
	}
	return a
}

func openForTest(t testing.TB, config cluster.Config) *Admin {
	t.Helper()
	a, err := Open(t.Context(), config, "", nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { a.Close() })
	return a
}
