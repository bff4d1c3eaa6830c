package embedded

import (
	"fmt"
	"strconv"
	"strings"
)

// fileKind tells Pebble's files apart by name.
type fileKind uint8

const (
	otherFile fileKind = iota
	walFile            // a write-ahead log
	tableFile
	manifestFile // the list of tables, as a log of edits
	optionsFile  // the last file that Pebble writes when it opens
)

var fileNames = [...]struct{ prefix, suffix string }{
	walFile:      {"", ".log"},
	tableFile:    {"", ".sst"},
	manifestFile: {"MANIFEST-", ""},
	optionsFile:  {"OPTIONS-", ""},
}

// fileNumber orders Pebble's files, of all kinds, by their creation.
type fileNumber uint64

// fileID names one of Pebble's files.
type fileID struct {
	kind   fileKind
	number fileNumber
}

func (id fileID) String() string {
	return fmt.Sprintf("%s%06d%s", fileNames[id.kind].prefix, id.number, fileNames[id.kind].suffix)
}

// parseFile takes a name without its directory.
func parseFile(name string) fileID {
	for kind := walFile; kind <= optionsFile; kind++ {
		digits, hasPrefix := strings.CutPrefix(name, fileNames[kind].prefix)
		digits, hasSuffix := strings.CutSuffix(digits, fileNames[kind].suffix)
		if number, err := strconv.ParseUint(digits, 10, 64); hasPrefix && hasSuffix && err == nil {
			return fileID{kind, fileNumber(number)}
		}
	}
	return fileID{}
}
