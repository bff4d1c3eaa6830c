package memstore

import (
	"fmt"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Part is one of the three things that a store holds.
type Part string

// The parts of a disk.
const (
	Records Part = "records"
	Log     Part = "log"
	Data    Part = "data"
)

// Part returns what calls of this kind read or write.
func (k OpKind) Part() Part {
	switch k {
	case Load, LoadSlot, Swap:
		return Records
	case Append, Entries, Trim:
		return Log
	default:
		return Data
	}
}

// Damage spoils a part in a way that the store notices, as by a checksum. From
// then on each call that has to read that part fails with [store.ErrDamaged].
func (d *Disk) Damage(part Part) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.damaged = part
}

// DamageReported reports whether any call has failed with [store.ErrDamaged].
func (d *Disk) DamageReported() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.damageReported
}

func (d *Disk) checkWhole(kind OpKind) error {
	if blind := kind == Append || kind == Write; blind || kind.Part() != d.damaged {
		return nil
	}
	d.damageReported = true
	return fmt.Errorf("memstore: its %s cannot be read: %w", d.damaged, store.ErrDamaged)
}

// Lose crashes the disk and empties a part, in every group. The store does not
// notice, so it is for the service to find out.
func (d *Disk) Lose(part Part) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.crash()
	d.late = nil
	switch part {
	case Records:
		clear(d.records)
	case Log:
		clear(d.logs)
	case Data:
		clear(d.tables)
	}
}

// Forget removes one record, with no crash and unnoticed by the store.
func (d *Disk) Forget(key store.RecordKey) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.records, key)
}
