package formats

import (
	"context"
	"errors"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/simnet"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice"
	"github.com/paxoscp/paxoscp/txservice/store/embedded"
)

const address = "a:7400"

// config is the cluster of every fixture. No collection starts within a test,
// and a service leaves an open vote alone until a read asks for it.
var config = cluster.Config{
	ID: "0123456789abcdef", Keys: []cluster.Key{{0: 1, 31: 2}},
	Sites:   []cluster.Site{{Name: "a", Addresses: []string{address}}},
	Timeout: 30 * time.Second, History: 24 * time.Hour,
}

// site is the cluster's one service, on a simulated network and a real directory.
type site struct {
	t       *testing.T
	ctx     context.Context
	service *txservice.Service
	admin   *admin.Admin
	stop    func()
}

func openStore(t *testing.T, dir string) *embedded.Store {
	s, err := embedded.Open(filepath.Join(dir, "store"), nil)
	must(t, err)
	return s
}

func onNetwork(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return peers.WithNetwork(ctx, simnet.New(1).Host("a"))
}

func startSite(t *testing.T, dir string) *site {
	ctx, store := onNetwork(t), openStore(t, dir)
	service, err := txservice.Start(ctx, txservice.Options{Cluster: config, Site: "a", Store: store})
	must(t, err)
	operator, err := admin.Open(ctx, config, "a", nil)
	must(t, err)
	stop := sync.OnceFunc(func() { must(t, errors.Join(operator.Close(), service.Close(), store.Close())) })
	t.Cleanup(stop)
	return &site{t, ctx, service, operator, stop}
}

func (s *site) client(protocol txclient.Protocol) *txclient.Client {
	client, err := txclient.New(s.ctx, config, txclient.WithProtocol(protocol))
	must(s.t, err)
	s.t.Cleanup(func() { must(s.t, client.Close()) })
	return client
}

func (s *site) commit(protocol txclient.Protocol, group string, fn func(*txclient.Tx) error) txclient.Result {
	s.t.Helper()
	result, err := s.client(protocol).Transact(s.ctx, group, fn)
	must(s.t, err)
	return result
}

func (s *site) ask(req *wire.Request) *wire.Reply {
	s.t.Helper()
	reply := new(wire.Reply)
	must(s.t, codec.Unmarshal(s.service.Handle(s.ctx, codec.Marshal(req)), reply))
	if reply.Error != nil {
		s.t.Fatal(reply.Error)
	}
	return reply
}
