package txlog

import (
	"errors"
	"fmt"
)

// Limits on what a transaction holds, in bytes.
const (
	MaxGroup = 256
	MaxKey   = 4 << 10
	MaxAttr  = 1 << 10
	MaxValue = 1 << 20
	// MaxTx bounds a transaction with its read set, and also the transactions
	// of one entry taken together.
	MaxTx = 4 << 20
)

// MaxAdds is how many cells a transaction may add to in one group. Its proposer has to
// read them all within one request.
const MaxAdds = 4096

// What a transaction, each of its reads and writes, and the rest count beyond their
// own bytes. Together they exceed what the encoding adds.
const (
	txOverhead      = 64
	itemOverhead    = 16
	addOverhead     = 32
	shareOverhead   = 80
	releaseOverhead = 40
)

// ErrTooLarge reports something over its limit.
var ErrTooLarge = errors.New("too large")

// CheckSize refuses a size over the limit, naming what has it.
func CheckSize(what string, size, limit int) error {
	if size > limit {
		return fmt.Errorf("%w: the %s is %d bytes and the limit is %d", ErrTooLarge, what, size, limit)
	}
	return nil
}

// CheckCell refuses a key, attribute name or value over its limit.
func CheckCell(key, attr string, value []byte) error {
	if err := CheckSize("key", len(key), MaxKey); err != nil {
		return err
	}
	if err := CheckSize("attribute name", len(attr), MaxAttr); err != nil {
		return err
	}
	return CheckSize("value", len(value), MaxValue)
}
