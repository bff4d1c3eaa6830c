package embedded

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestStrayFileIsNoDamage(t *testing.T) {
	for name, fix := range map[string]string{
		"marker.txt": "remove the file",
		"marker.manifest.000099.MANIFEST-000001.bak": "remove the file",
		"marker.format-version.000099.099":           "upgrade paxoscp",
		"._MANIFEST-000001":                          "",
		"20261220.log":                               "",
		"CURRENT":                                    "",
	} {
		t.Run(name, func(t *testing.T) {
			s, dir := runningStore(t)
			path := filepath.Join(dir, name)
			must(t, os.WriteFile(path, []byte("some text of the operator's\n"), 0o600))
			scrubNow(s)
			must(t, readBack(t.Context(), s, 24))
			must(t, s.Close())
			if fix != "" {
				if _, err := Open(dir, quiet()); err == nil || errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), fix) {
					t.Fatalf("got %v, want the advice to %s", err, fix)
				}
				must(t, os.Remove(path))
			}
			must(t, readBack(t.Context(), openSmall(t, vfs.Default, dir), 24))
		})
	}
}
