package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"runtime"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Open opens the store in dir, and creates it if dir is missing or empty. It
// refuses a directory that is in use, holds other files or has a newer layout,
// and fails if the disk is too full to recover on. If files have lost what they
// held, the error of Open or of every later call wraps [store.ErrDamaged]. If
// the directory is moved or unmounted, every later call fails without that.
//
// If the disk later fails a write or an fsync of the write-ahead log, the store
// logs the cause at the fatal level, which ends the process. A nil log discards.
func Open(dir string, log logrus.FieldLogger) (*Store, error) {
	if log == nil {
		log = &logrus.Logger{Out: io.Discard, Formatter: new(logrus.TextFormatter), Level: logrus.PanicLevel}
	}
	return open(dir, options(vfs.Default, log))
}

func open(dir string, opts *pebble.Options) (*Store, error) {
	s, err := openIdle(dir, opts)
	if err != nil {
		return nil, fmt.Errorf("open store %q: %w", dir, err)
	}
	s.background.Go(s.scrubber.statForever)
	s.background.Go(s.scrubber.scrubForever)
	s.background.Go(s.reclaimer.reclaimForever)
	s.background.Go(func() { s.outgrown.free(s) })
	return s, nil
}

// openIdle starts none of the store's own background jobs.
func openIdle(dir string, opts *pebble.Options) (s *Store, err error) {
	opts = opts.Clone()
	disk := opts.FS
	lock, err := claim(disk, dir)
	if err != nil {
		return nil, withFix(err)
	}
	defer closeOnError(&err, lock.Close)

	home, err := openHome(disk, dir)
	if err != nil {
		return nil, withFix(err)
	}
	defer closeOnError(&err, home.close)

	h := newHealth(home, opts.Logger.(pebbleLog).FieldLogger)
	durable, err := auditDirectory(&guardFS{FS: disk, health: h}, dir)
	if err != nil {
		return nil, h.explainOpen(err)
	}
	w, err := openWitness(disk, dir, durable, h)
	if err != nil {
		return nil, withFix(err)
	}
	defer closeOnError(&err, w.close)

	guard := &guardFS{FS: witnessFS{disk, w}, health: h}
	counts, small := new(churn), newOutgrown(opts)
	opts.FS = guard
	opts.EventListener = listener(h, w, counts, small)
	opts.EnsureDefaults()
	db, err := openPebble(dir, opts, h)
	if err != nil {
		if err = h.explainOpen(err); !errors.Is(err, store.ErrDamaged) && h.err() != nil {
			guard.removeUnlisted()
		}
		return nil, err
	}
	s = newStore(db, h, counts, func() error { return cmp.Or(w.close(), home.close(), lock.Close()) })
	s.scrubber = &scrubber{db: db, disk: guard, dir: dir, health: h, witness: w, tableOptions: opts.MakeReaderOptions()}
	s.reclaimer = &reclaimer{store: s, disk: guard, dir: dir}
	s.outgrown = small
	return s, nil
}

// closeOnError undoes a step of an Open that failed, whose own error says more.
func closeOnError(err *error, undo func() error) {
	if *err != nil {
		_ = undo()
	}
}

// auditDirectory returns the sync record that the directory has passed.
func auditDirectory(disk vfs.FS, dir string) (syncRecord, error) {
	durable, err := readSyncRecord(disk, dir)
	if err != nil {
		return durable, err
	}
	names, err := disk.List(dir)
	if err != nil {
		return durable, err
	}
	return durable, auditFiles(disk, dir, names, durable)
}

func listener(h *health, w *witness, counts *churn, small *outgrown) *pebble.EventListener {
	return &pebble.EventListener{
		FlushBegin: func(info pebble.FlushInfo) {
			counts.unflushed.Store(0)
			h.flushBegan(info)
		},
		FlushEnd: func(info pebble.FlushInfo) {
			h.flushEnded(info)
			small.flushEnded(info)
		},
		BackgroundError: h.jobFailed,
		DataCorruption:  func(info pebble.DataCorruptionInfo) { h.corruptTable(info.Path, info.Details) },
		ManifestCreated: func(info pebble.ManifestCreateInfo) {
			if info.Err == nil && h.err() == nil {
				w.adoptManifest()
			}
		},
	}
}

// openPebble fails if the store stops meanwhile.
func openPebble(dir string, opts *pebble.Options, h *health) (*pebble.DB, error) {
	var db *pebble.DB
	err := h.await(func() (err error) {
		if db, err = tryOpen(dir, opts); err != nil {
			return err
		}
		h.running.Store(true)
		if err = h.err(); err != nil {
			_ = db.Close() // it reaches the disk no more
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return db, nil
}

// tryOpen returns as errors the panics with which Pebble meets some damage.
func tryOpen(dir string, opts *pebble.Options) (db *pebble.DB, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	// Pebble's own setting cannot go below 64 tables. Half the limit is left for
	// sockets, logs, and tables that are being written or read.
	tables := min(max(openFileLimit()/2-16, 4), 1000)
	opts.FileCache = pebble.NewFileCache(max(min(runtime.GOMAXPROCS(0), tables/16), 1), tables)
	defer opts.FileCache.Unref()
	return pebble.Open(dir, opts)
}
