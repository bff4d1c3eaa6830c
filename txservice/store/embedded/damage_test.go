package embedded

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// life is a store's directory after some runs, and as it was on the way.
type life struct {
	files  image
	older  []image
	voted  store.Position
	strict bool // every flipped bit is tried, not a sample
}

// live follows a script: c commits, f flushes, m compacts, x excises another
// group's log, r restarts, and s stops. Without an s the store is killed.
func live(t *testing.T, script string) life {
	l, disk, ctx := life{strict: os.Getenv("PAXOSCP_LONG") != ""}, vfs.NewMem(), t.Context()
	s := openSmall(t, disk, testDir)
	for _, step := range script {
		switch step {
		case 'c':
			l.voted += 4
			commitThrough(t, s, l.voted)
			must(t, s.Append(ctx, "h", l.voted, [][]byte{{1}}))
		case 'f':
			must(t, s.db.Flush())
		case 'm':
			must(t, s.db.Compact(ctx, []byte{0}, []byte{0xff}, false))
		case 'x':
			must(t, s.db.Excise(ctx, pebble.KeyRange{Start: appendEntry(nil, "h", 0), End: pastEntry("h", l.voted)}))
			must(t, s.db.Flush())
		case 'r':
			must(t, s.Close())
			s = openSmall(t, disk, testDir)
		case 's':
			must(t, s.Close())
		}
		if step != 's' {
			s.db.TestOnlyWaitForCleaning()
		}
		files, err := imageOf(disk, testDir)
		must(t, err)
		l.older = append(l.older, files)
		l.files = files
	}
	must(t, s.Close())
	return l
}

// places returns the offsets to damage a file at. Its end has the newest records
// of a log and the footer of a table, so more lie there.
func (l life) places(size int) (offsets []int) {
	for offset := range size {
		if fromEnd := size - offset; l.strict || offset%(size/8+1) == 0 || fromEnd <= 60 && fromEnd%8 == 4 {
			offsets = append(offsets, offset)
		}
	}
	return offsets
}

// damages yields the directory with one file damaged, in each way.
func (l life) damages(name string) iter.Seq2[string, image] {
	return func(yield func(string, image) bool) {
		cases, data := map[string]image{}, l.files[name]
		replace := func(how, newName string, data []byte) {
			cases[how] = maps.Clone(l.files)
			delete(cases[how], name)
			if newName != "" {
				cases[how][newName] = data
			}
		}
		replace("missing", "", nil)
		flip := func(offset, bit int) {
			flipped := bytes.Clone(data)
			flipped[offset] ^= 1 << bit
			replace(fmt.Sprintf("flipped in bit %d of byte %d of %d", bit, offset, len(data)), name, flipped)
		}
		for _, offset := range l.places(len(data)) {
			replace(fmt.Sprintf("cut to %d bytes of %d", offset, len(data)), name, data[:offset])
			flip(offset, offset%8)
			// A table's footer has no checksum.
			if len(data)-offset == 12 || len(data)-offset < 56 && l.strict {
				for bit := range 8 {
					flip(offset, bit)
				}
			}
		}
		if name == layoutFile {
			flip(len(data)-2, 1) // makes it a newer layout
		}
		for i, older := range l.older {
			for other, old := range older {
				isMarker := strings.HasPrefix(name, "marker.manifest") && strings.HasPrefix(other, "marker.manifest")
				kind := parseFile(name).kind
				switch {
				case isMarker && other != name:
					replace("replaced by "+other, other, old)
				case bytes.Equal(old, data):
				case other == name, kind != otherFile && kind != tableFile && kind == parseFile(other).kind:
					replace(fmt.Sprintf("replaced by %s of step %d", other, i), name, old)
				}
			}
		}
		for how, files := range cases {
			if !yield(how, files) {
				return
			}
		}
	}
}

// judge fails unless the store gives right answers or says that it is damaged,
// and then says so again at the next start.
func judge(ctx context.Context, files image, voted store.Position) (refused bool, _ error) {
	disk, err := files.disk()
	if err != nil {
		return false, err
	}
	s, err := open(testDir, smallOptions(disk))
	if err == nil {
		if err = readBack(ctx, s, voted); err == nil {
			scrubNow(s)
			err = commitAt(ctx, s, voted+1)
		}
		if closeErr := s.Close(); closeErr != nil {
			return false, closeErr
		}
	} else if left, _ := imageOf(disk, testDir); left[damagedFile] == nil {
		for name, data := range files {
			if kept, found := left[name]; name != witnessFile && (!found || !bytes.Equal(kept, data)) {
				return true, fmt.Errorf("the refusal changed %s: %w", name, err)
			}
		}
	}
	if err != nil && files[witnessFile] == nil && strings.Contains(err.Error(), "upgrade paxoscp") {
		return true, nil // only a witness can tell a flipped layout from a newer one
	}
	if !isDamage(err, testDir) {
		return false, err
	}
	if s, again := open(testDir, smallOptions(disk)); again == nil {
		return true, errors.Join(fmt.Errorf("it opens after: %w", err), s.Close())
	} else if !isDamage(again, testDir) {
		return true, again
	}
	return true, nil
}

func (l life) damageEach(t *testing.T, include func(name string) bool) {
	if refused, err := judge(t.Context(), l.files, l.voted); refused || err != nil {
		t.Fatalf("without damage: refused %t, %v", refused, err)
	}
	var cases errgroup.Group
	cases.SetLimit(32) // many of them sleep
	var tried, refusals atomic.Int32
	for _, name := range slices.DeleteFunc(slices.Sorted(maps.Keys(l.files)), func(name string) bool { return !include(name) }) {
		for how, files := range l.damages(name) {
			cases.Go(func() error {
				refused, err := judge(t.Context(), files, l.voted)
				if err != nil {
					t.Errorf("%s %s: %v", name, how, err)
				}
				if refused && (name == witnessFile || name == "LOCK") {
					t.Errorf("%s %s: refused, though the file holds no data", name, how)
				}
				if tried.Add(1); refused {
					refusals.Add(1)
				}
				return nil
			})
		}
	}
	must(t, cases.Wait())
	t.Logf("%d of %d damaged directories were refused, and the others gave right answers", refusals.Load(), tried.Load())
}

var scripts = []string{"cc", "crc", "cfcfcfc", "crcfmcxcrcc"}

func TestDamageToEachFile(t *testing.T) {
	for i, script := range scripts {
		for _, end := range []string{"", "s"} {
			t.Run(script+end, func(t *testing.T) {
				live(t, script+end).damageEach(t, func(name string) bool {
					// These files are alike in every life.
					kind := parseFile(name).kind
					return i == len(scripts)-1 || kind != tableFile && kind != optionsFile
				})
			})
		}
	}
}

// The first release keeps no witness. Only that shows a log's lost end, but the files
// themselves show all other damage.
func TestDamageWithoutAWitness(t *testing.T) {
	for _, script := range scripts {
		t.Run(script, func(t *testing.T) {
			l := live(t, script+"s")
			delete(l.files, witnessFile)
			l.damageEach(t, func(name string) bool {
				kind := parseFile(name).kind
				return kind == manifestFile || kind == otherFile
			})
			maps.DeleteFunc(l.files, func(name string, _ []byte) bool { return parseFile(name).kind == walFile })
			if refused, err := judge(t.Context(), l.files, l.voted); !refused || err != nil {
				t.Errorf("without its logs: refused %t, %v", refused, err)
			}
		})
	}
}

// A witness from before a run of the first release is still true, and the next one
// covers what that run wrote.
func TestStaleWitness(t *testing.T) {
	l := live(t, "cfcrcfcrcs")
	for step, older := range l.older {
		l.files[witnessFile] = older[witnessFile]
		if refused, err := judge(t.Context(), l.files, l.voted); refused || err != nil {
			t.Errorf("with the witness of step %d: refused %t, %v", step, refused, err)
		}
	}
}
