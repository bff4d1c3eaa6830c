// Package store is the contract between a Transaction Service and its site's
// key-value store.
//
// A [Store] has three parts: [Records] for what changes by check-and-write, such as
// promises and votes; a [Log] of decided entries; and [Data], the versions of cells
// that those entries wrote. Whoever writes a position of the log or the data writes
// the same bytes, so several services may share a store, and may repeat any write.
//
// It asks no more than HBase gives. Only [Records.Swap] is atomic. A write that
// returns an error may have applied in whole or in part, or may apply later.
// A write that returns nil is visible at once, and a crash never keeps a later
// Swap while losing it.
//
// Package embedded implements the contract on Pebble, package hbase on HBase,
// and package storetest holds the suite that every implementation passes.
package store

import (
	"errors"
	"strings"
)

// ErrDamaged is wrapped by the error of a store that has lost or changed
// something that it had acknowledged. A store returns it, when it opens or from
// any call, in place of an answer that could be wrong. It never stands for a
// fault that may pass: the site stops, and has to be rebuilt on an empty store.
var ErrDamaged = errors.New("the store is damaged")

// Store holds one site's data. It is safe for concurrent use, and every call
// returns promptly once its context ends. Callers do not modify a slice after
// passing it in or getting it back.
type Store interface {
	Records
	Log
	Data

	// Shared reports whether other services may use the same data at the same
	// time, in which case nothing that can change may be answered from a cache.
	Shared() bool
	// Close releases the store. Later calls fail.
	Close() error
}

// Group names a transaction group with up to 256 arbitrary bytes. The empty
// name is the system group. [Data] also takes the longer names of ledgers.
type Group string

// ledgerPrefix is longer than any group's name.
var ledgerPrefix = strings.Repeat("%", 257)

// Ledger returns the name under which [Data] holds the group's locks. It is one that
// users cannot give a group, and a store may treat it like any other.
func (g Group) Ledger() Group { return Group(ledgerPrefix) + g }

// LedgerOf reverses [Group.Ledger], for a store that would rather keep a short name.
// It returns any other name as it is, and false.
func LedgerOf(name Group) (Group, bool) {
	owner, isLedger := strings.CutPrefix(string(name), ledgerPrefix)
	return Group(owner), isLedger
}

// Position is a place in a group's log, counted from 1 and below 1<<62. It is
// also the version of each cell written there.
type Position uint64
