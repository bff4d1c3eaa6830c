package formats

import (
	"os"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestRegistry1KeepsItsUsersAndTables(t *testing.T) {
	table := registry.Table{Version: 7, Families: []string{"f", "\xff"}, Disabled: true, Settings: []byte{0, 1}}
	var token registry.Token
	s := startSite(t, unpacked(t, "registry1.tar.gz", func(dir string) {
		must(t, os.CopyFS(dir, os.DirFS(store2(t))))
		s := startSite(t, dir)
		r := s.registry()
		var err error
		token, err = r.AddUser(s.ctx, "teller", []string{""}, []string{"bank", "\xff"})
		must(t, err)
		must(t, r.CreateTable(s.ctx, "kept", table))
		must(t, r.CreateTable(s.ctx, "dropped", table))
		must(t, r.Drop(s.ctx, "dropped"))
		s.stop()
	}))
	token = registry.Token(golden(t, "registry1.txt", "token", func() []byte { return []byte(token) }))

	r := s.registry()
	var tables []registry.Named[registry.Table]
	for found, err := range r.Tables(s.ctx, "") {
		must(t, err)
		tables = append(tables, found)
	}
	equal(t, "tables", tables, []registry.Named[registry.Table]{{Name: "kept", Record: table}})

	mirror := registry.NewMirror(r)
	go mirror.Run(s.ctx, logrus.New())
	view, err := mirror.Confirmed(s.ctx)
	must(t, err)
	user, _ := view.User(token.Hash())
	equal(t, "the token's user", user, registry.Named[*registry.User]{
		Name: "teller", Record: &registry.User{TokenHash: token.Hash(), Read: []string{""}, Write: []string{"bank", "\xff"}},
	})
	equal(t, "guarded", view.Guarded(), true)
}

func (s *site) registry() *registry.Registry {
	return registry.New(s.client(txclient.Leader), time.Second)
}
