package embedded

import (
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/sirupsen/logrus"
)

// options tunes Pebble for little CPU per commit. docs/embedded-store.md gives
// the reasons.
func options(disk vfs.FS, log logrus.FieldLogger) *pebble.Options {
	o := &pebble.Options{
		FS:                 tableFS{walFS{disk}},
		Logger:             pebbleLog{log},
		Comparer:           comparer,
		FormatMajorVersion: pebble.FormatValueSeparation,

		CacheSize:                   104 << 20, // memtables count against it; cmd/paxoscp allows for it
		MemTableSize:                40 << 20,
		MemTableStopWritesThreshold: 2,

		BytesPerSync:          2 << 20,
		L0CompactionThreshold: 48, // Pebble halves it: 24 overlapping tables
		L0StopWritesThreshold: 96,
		LBaseMaxBytes:         512 << 20,
		FlushDelayDeleteRange: time.Minute, // a quiet store also frees what Trim removed
	}
	o.Experimental.ReadSamplingMultiplier = -1
	// tableEndings must list the format that this gives.
	o.Experimental.EnableColumnarBlocks = func() bool { return false }
	o.Experimental.SpanPolicyFunc = spanPolicy
	for level := range o.Levels {
		o.TargetFileSizes[level] = 32 << 20
		o.Levels[level] = pebble.LevelOptions{BlockSize: 8 << 10, IndexBlockSize: 64 << 10, FilterPolicy: bloom.FilterPolicy(10)}
	}
	// Pebble does not consult the last level's filters.
	o.Levels[len(o.Levels)-1].FilterPolicy = pebble.NoFilterPolicy
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	return o
}

// spanPolicy ends tables where the data and the log end, so that compacting
// one kind of key does not rewrite another.
func spanPolicy(start []byte) (pebble.SpanPolicy, []byte, error) {
	// Otherwise Pebble takes all but a row's first cell for old versions, and
	// moves their values a further read away.
	policy := pebble.SpanPolicy{DisableValueSeparationBySuffix: true}
	for _, end := range []byte{dataSpace + 1, logSpace, logSpace + 1} {
		if len(start) == 0 || start[0] < end {
			return policy, []byte{end}, nil
		}
	}
	return policy, nil, nil
}

// pebbleLog keeps Pebble's routine messages out of the service's log.
type pebbleLog struct{ logrus.FieldLogger }

func (l pebbleLog) Infof(format string, args ...any) { l.Debugf(format, args...) }

// Fatalf never returns, whatever the logger does: Pebble would go on to report
// a failed fsync as a success.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.FieldLogger.Fatalf(format, args...)
	panic(fmt.Sprintf(format, args...))
}
