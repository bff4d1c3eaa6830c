package embedded

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
)

// Pebble keeps its format and its manifest's name in the names of empty files. It
// fails on other names that start like theirs.
const markerPrefix = "marker."

var (
	formatMarker   = regexp.MustCompile(`^marker\.format-version\.\d+\.(\d+)$`)
	manifestMarker = regexp.MustCompile(`^marker\.manifest\.\d+\.MANIFEST-\d+$`)
)

// markerError says why Pebble refuses a directory that may well be sound.
type markerError struct{ error }

// explainMarkers returns a [markerError] if the names in a directory give cause.
func explainMarkers(names []string) (err error) {
	for _, name := range names {
		if match := formatMarker.FindStringSubmatch(name); match != nil {
			if format, _ := strconv.ParseUint(match[1], 10, 64); format > uint64(pebble.FormatNewest) {
				return markerError{fmt.Errorf("it has Pebble format %d and this paxoscp reads up to %d; upgrade paxoscp", format, uint64(pebble.FormatNewest))}
			}
		} else if strings.HasPrefix(name, markerPrefix) && !manifestMarker.MatchString(name) {
			err = markerError{fmt.Errorf("the file %q is not the store's, and Pebble takes it for a marker; remove the file", name)}
		}
	}
	return err
}
