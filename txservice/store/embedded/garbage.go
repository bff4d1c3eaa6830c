package embedded

import (
	"bytes"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// extent is a range of keys, both ends included.
type extent struct{ first, last []byte }

func (e extent) overlaps(other extent) bool {
	return bytes.Compare(e.first, other.last) <= 0 && bytes.Compare(other.first, e.last) <= 0
}

func (e extent) union(other extent) extent {
	if bytes.Compare(other.first, e.first) < 0 {
		e.first = other.first
	}
	if bytes.Compare(other.last, e.last) > 0 {
		e.last = other.last
	}
	return e
}

// past returns the least key above the extent.
func (e extent) past() []byte { return append(bytes.Clone(e.last), 0) }

// fileUse says what one table file costs.
type fileUse struct {
	extent
	number fileNumber
	size   int64
	// garbage estimates the bytes that compacting the file would free, in it and
	// in the files beneath it.
	garbage int64
	// remnants holds what excisions have left of the file, if any cut it.
	remnants []extent
}

// surveyTables returns the use of every table file, in the order of their first
// keys. With guess set, it counts as garbage what is only likely to be.
func surveyTables(levels [][]pebble.SSTableInfo, guess bool, sizeOf func(fileNumber) int64) []*fileUse {
	files := map[fileNumber]*fileUse{}
	for level, tables := range levels {
		for _, table := range tables {
			number, keys := fileNumber(table.BackingSSTNum), extent{table.Smallest.UserKey, table.Largest.UserKey}
			file := files[number]
			if file == nil {
				file = &fileUse{extent: keys, number: number, size: int64(table.Size)}
				if table.Virtual {
					file.size = sizeOf(number)
					file.garbage = file.size
				}
				files[number] = file
			}
			if table.Virtual {
				file.extent = file.union(keys)
				file.garbage -= int64(table.Size)
				file.remnants = append(file.remnants, keys)
			}
			if level == len(levels)-1 {
				continue // it hides nothing
			}
			file.garbage += int64(table.TableStats.PointDeletionsBytesEstimate + table.TableStats.RangeDeletionsBytesEstimate)
			if guess && keys.first[0] == recordSpace {
				file.garbage += int64(table.Size) // a slot is overwritten, and leaves no tombstone to count
			}
		}
	}
	return slices.SortedFunc(maps.Values(files), func(a, b *fileUse) int { return bytes.Compare(a.first, b.first) })
}

// garbageRange is overlapping files with garbage, which are compacted together.
type garbageRange struct {
	extent
	files   []*fileUse
	garbage int64
}

// findGarbage takes files in the order of their first keys.
func findGarbage(files []*fileUse) []*garbageRange {
	var ranges []*garbageRange
	for _, file := range files {
		if file.garbage <= 0 {
			continue
		}
		if len(ranges) == 0 || !ranges[len(ranges)-1].overlaps(file.extent) {
			ranges = append(ranges, &garbageRange{extent: file.extent})
		}
		h := ranges[len(ranges)-1]
		h.extent = h.union(file.extent)
		h.files = append(h.files, file)
		h.garbage += file.garbage
	}
	return ranges
}

// threshold is how much garbage is worth a compaction.
type threshold struct {
	bytes int64
	share float64 // of the files that the compaction would read
}

func (h *garbageRange) reaches(t threshold, files []*fileUse) bool {
	if h.garbage < t.bytes {
		return false
	}
	var size int64
	for _, file := range files {
		if h.overlaps(file.extent) {
			size += file.size
		}
	}
	return size >= t.bytes && float64(h.garbage) >= t.share*float64(size)
}
