package fleet

import (
	"context"
	"io"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// AwaitEmptyLedgers returns once no service holds a lock, claim or proof in any group. It
// only reads the ledgers, so whatever the clients left, the services must finish unasked.
func (f *Fleet) AwaitEmptyLedgers() {
	f.T.Helper()
	config := f.Cluster.Config
	link, err := peers.Open(f.T.Context(), peers.Options{
		Cluster: config, Self: peers.Service{Site: config.Sites[0].Name}, Logger: &logrus.Logger{Out: io.Discard},
	})
	f.must(err)
	defer link.Close()
	for _, g := range f.status().Groups {
		read := &wire.Request{Group: g.Group, Read: &wire.Read{At: g.Decided, OrLater: true, Ledger: true}}
		for _, site := range config.Sites {
			for _, service := range link.Services(site.Name) {
				f.Await("site "+site.Name+" to have an empty ledger for group "+string(g.Group), func() bool {
					ctx, cancel := context.WithTimeout(f.T.Context(), Timeout)
					defer cancel()
					reply, err := link.Call(ctx, service, read)
					if err != nil {
						f.Note("reading the ledger of %s at %v: %v", g.Group, service, err)
					}
					return err == nil && len(reply.Page.Cells) == 0
				})
			}
		}
	}
}
