package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"testing"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/embedded"
)

// BenchmarkVerify checks three sites on Pebble, after transactions that each
// wrote two new rows of 100 bytes.
func BenchmarkVerify(b *testing.B) {
	for _, transactions := range []int{10_000, 500_000} {
		b.Run(fmt.Sprint("transactions=", transactions), func(b *testing.B) {
			a := loadForVerify(b, transactions)
			for b.Loop() {
				if sum, err := a.Verify(b.Context(), VerifyOptions{}); err != nil || sum.Rows != 2*transactions {
					b.Fatalf("got %+v, %v", sum, err)
				}
			}
		})
	}
}

func loadForVerify(b *testing.B, transactions int) *Admin {
	const writers = 500
	dir, quiet := b.TempDir(), &logrus.Logger{Out: io.Discard}
	c, err := localcluster.Start(b.Context(), localcluster.Options{
		Sites: []string{"a", "b", "c"},
		OpenStore: func(_ context.Context, site string) (store.Store, error) {
			return embedded.Open(filepath.Join(dir, site), quiet)
		},
	})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { c.Close() })
	client, err := c.Client(b.Context(), "a")
	if err != nil {
		b.Fatal(err)
	}
	defer client.Close()
	var load errgroup.Group
	value := make([]byte, 100)
	for w := range writers {
		load.Go(func() (err error) {
			for i := w; i < transactions && err == nil; i += writers {
				key := fmt.Sprintf("user%08x", uint32(i)*2654435761)
				err = client.Update(b.Context(), "g", func(tx *txclient.Tx) error {
					return errors.Join(tx.Put(key+"a", "field0", value), tx.Put(key+"b", "field0", value))
				})
			}
			return err
		})
	}
	if err := load.Wait(); err != nil {
		b.Fatal(err)
	}
	return openForTest(b, c.Config)
}
