package scenario

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// The rows are twice the size of the cache's memory.
func TestCellsBeyondMemoryAreReadFromTheCachesFile(t *testing.T) {
	const rows, rowsPerCommit = 1000, 50
	Run(t, Layout{FiledCache: true}, func(c *Cluster) {
		var gets atomic.Int64
		c.Disks["b"].Intercept(func(op memstore.Op) error {
			if op.Kind == memstore.Get && op.Group == Group {
				gets.Add(1)
			}
			return nil
		})
		writer, reader := c.Client("a", txclient.Leader), c.Client("b", txclient.Leader)
		for round := range 3 {
			var pairs []string
			for row := range rows {
				pairs = append(pairs, fmt.Sprint("k", row), fmt.Sprint(round, row, strings.Repeat("v", 1000)))
			}
			for first := 0; first < len(pairs); first += 2 * rowsPerCommit {
				writer.Set(pairs[first:][:2*rowsPerCommit]...)
			}
			c.Converge()
			reader.Expect(pairs...)
		}
		// A few names displace others from the index.
		if n := gets.Load(); n > 3*rows/20 {
			c.T.Fatalf("%d of %d reads went to the store", n, 3*rows)
		}
	})
}
