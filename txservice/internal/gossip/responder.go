package gossip

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// tipsPerHello bounds the groups in one reply.
const tipsPerHello = 2048

// Speaker is the site, as it describes itself.
type Speaker interface {
	Describe() *wire.Site
	// Problem says why the site does not vote, or is empty.
	Problem() string
}

// Responder answers the greetings of services, clients and operators.
type Responder struct {
	Peers   *peers.Peers
	Contact *Contact
	Site    Speaker
	// Sickness describes lasting trouble with the store, or is empty.
	Sickness func() string
	// Config returns the cluster file as it is now.
	Config func() *cluster.Config

	// Process is a random number, which tells this run's cursors from others'.
	Process uint64
	// LastMove returns the number of the latest move of any group.
	LastMove func() uint64
	// Tips yields a tip and the number of its latest move, for the system group and for
	// at least those that have moved since a number.
	Tips func(since uint64) iter.Seq2[wire.GroupTip, uint64]
}

// Hello answers a greeting: a service's with the groups that have moved, and any
// other with the site's status.
func (r *Responder) Hello(req *wire.Hello, reply *wire.Reply) {
	reply.Site = r.Site.Describe()
	if req.Since == nil {
		r.addStatus(reply.Site)
		return
	}
	r.Contact.hearMembers(req.Members)
	r.addMoves(*req.Since, reply)
}

func (r *Responder) addStatus(site *wire.Site) {
	config := r.Config()
	site.Problem = cmp.Or(r.Site.Problem(), r.Sickness())
	site.WAN = DescribeWAN(config.WAN)
	names := r.Peers.Sites()
	if site.Members.Has(site.Voter) {
		names = site.Members.Sites()
	}
	for _, name := range names {
		if name != r.Peers.Home() {
			site.Peers = append(site.Peers, wire.Peer{Site: name, RTT: r.Peers.Distance(name), Lost: r.Peers.Down(name)})
		}
	}
	for _, key := range config.Keys {
		site.Keys = append(site.Keys, cluster.Fingerprint(key))
	}
}

// addMoves lists the groups that have moved since a cursor, the oldest move first.
func (r *Responder) addMoves(since wire.Cursor, reply *wire.Reply) {
	if since.Process != r.Process {
		since.Move = 0
	}
	cursor := &reply.Site.Cursor
	*cursor = wire.Cursor{Process: r.Process, Move: r.LastMove()}
	if since.Move == cursor.Move {
		return
	}
	var moves []move
	// Of a great many, only the oldest are kept, and one more to show that there are others.
	beyond := uint64(math.MaxUint64)
	for tip, number := range r.Tips(since.Move) {
		// A peer can open a group only once the system group has told it of that.
		if tip.Group == txlog.System {
			reply.Groups = append(reply.Groups, tip)
		}
		if number > since.Move && number < beyond {
			moves = append(moves, move{number, tip})
		}
		if len(moves) == 2*tipsPerHello {
			sortMoves(moves)
			moves, beyond = moves[:tipsPerHello+1], moves[tipsPerHello].number
		}
	}
	sortMoves(moves)
	if len(moves) > tipsPerHello {
		moves = moves[:tipsPerHello]
		cursor.Move = min(cursor.Move, moves[tipsPerHello-1].number)
		reply.Site.More = true
	}
	for _, m := range moves {
		reply.Groups = append(reply.Groups, m.tip)
	}
}

type move struct {
	number uint64
	tip    wire.GroupTip
}

func sortMoves(moves []move) {
	slices.SortFunc(moves, func(a, b move) int { return cmp.Compare(a.number, b.number) })
}

// DescribeWAN returns an emulated network in words, or nothing if there is none.
func DescribeWAN(links []cluster.Link) string {
	parts := make([]string, len(links))
	for i, l := range links {
		parts[i] = fmt.Sprintf("%s-%s %v", l.A, l.B, l.RTT)
		if l.Jitter > 0 {
			parts[i] += fmt.Sprintf(" jitter %v", l.Jitter)
		}
		if l.Loss > 0 {
			parts[i] += fmt.Sprintf(" loss %.4g%%", 100*l.Loss)
		}
	}
	return strings.Join(parts, ", ")
}
