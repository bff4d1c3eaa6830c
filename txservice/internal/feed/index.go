package feed

import (
	"cmp"
	"math/rand/v2"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// index finds the waiters whose ranges hold a key, in time logarithmic in the rest. It
// is a treap in order of the ranges' starts, and each node knows how far those beneath
// it reach. A sorted list would not do, since every poll comes and goes within a second.
type index struct {
	root *node
	// added counts the nodes so far, and orders those that start at the same key.
	added uint64
}

type node struct {
	waiter *waiter
	span   txlog.Range
	serial uint64
	// A node's priority is random, and no lower than its children's.
	priority    uint32
	left, right *node
	// reach is the furthest end of this range and those beneath it. Empty means no end.
	reach string
}

func (x *index) empty() bool { return x.root == nil }

func (x *index) add(w *waiter, span txlog.Range) {
	x.added++
	n := &w.place
	*n = node{waiter: w, span: span, serial: x.added, priority: rand.Uint32(), reach: span.To}
	before, after := x.root.split(n)
	x.root = merge(merge(before, n), after)
}

// remove takes out a waiter that is in the index.
func (x *index) remove(w *waiter) { x.root = x.root.without(&w.place) }

// holding returns the waiters whose ranges hold a key.
func (x *index) holding(key string) []*waiter { return x.root.appendHolding(nil, key) }

func (x *index) all() []*waiter { return x.root.appendAll(nil) }

func (n *node) precedes(other *node) bool {
	return cmp.Or(cmp.Compare(n.span.From, other.span.From), cmp.Compare(n.serial, other.serial)) < 0
}

// updated sets the node's reach after its children have changed, and returns it.
func (n *node) updated() *node {
	n.reach = n.span.To
	for _, child := range [...]*node{n.left, n.right} {
		if child != nil && n.reach != "" && (child.reach == "" || child.reach > n.reach) {
			n.reach = child.reach
		}
	}
	return n
}

// split divides a tree into the nodes before and after one that is not in it.
func (n *node) split(at *node) (before, after *node) {
	switch {
	case n == nil:
		return nil, nil
	case n.precedes(at):
		n.right, after = n.right.split(at)
		return n.updated(), after
	}
	before, n.left = n.left.split(at)
	return before, n.updated()
}

// merge joins two trees, the first of which precedes the second.
func merge(a, b *node) *node {
	switch {
	case a == nil || b == nil:
		return cmp.Or(a, b)
	case a.priority >= b.priority:
		a.right = merge(a.right, b)
		return a.updated()
	}
	b.left = merge(a, b.left)
	return b.updated()
}

func (n *node) without(gone *node) *node {
	switch {
	case n == gone:
		return merge(n.left, n.right)
	case n.precedes(gone):
		n.right = n.right.without(gone)
	default:
		n.left = n.left.without(gone)
	}
	return n.updated()
}

func (n *node) appendHolding(found []*waiter, key string) []*waiter {
	for ; n != nil && (n.reach == "" || key < n.reach); n = n.right {
		found = n.left.appendHolding(found, key)
		if key < n.span.From {
			break
		}
		if n.span.Contains(key) {
			found = append(found, n.waiter)
		}
	}
	return found
}

func (n *node) appendAll(found []*waiter) []*waiter {
	for ; n != nil; n = n.right {
		found = append(n.left.appendAll(found), n.waiter)
	}
	return found
}
