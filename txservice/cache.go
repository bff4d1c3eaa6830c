package txservice

import (
	"cmp"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// defaultCacheBytes holds about a million cells of 100 bytes, or the index of a
// file with 16 million.
const defaultCacheBytes = 160 << 20

func openCache(o Options) (*cellcache.Cache, error) {
	maxBytes := cmp.Or(o.CacheBytes, defaultCacheBytes)
	switch {
	case maxBytes < 0:
		return nil, nil
	case o.CacheDir == "":
		return cellcache.New(maxBytes), nil
	}
	cache, err := cellcache.Open(maxBytes, o.CacheDir)
	if err != nil {
		return nil, fmt.Errorf("cannot keep the cell cache in %q: %w", o.CacheDir, err)
	}
	return cache, nil
}

func spillCache(scope *work.Scope, cells *cellcache.Cache) {
	if err := cells.Spill(scope.Life()); err != nil {
		scope.Logger().WithError(err).Warn("the cell cache has given up its file; until a restart, more reads go to the store")
	}
}
