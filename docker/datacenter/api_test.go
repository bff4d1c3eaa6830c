package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/lab/localcluster"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/embedded"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// trusted returns the authority's file, once a client that trusts it would accept every service.
func trusted(t *testing.T, f files) []byte {
	t.Helper()
	authority, err := os.ReadFile(f.beside(authorityFile))
	check(t, err)
	identity, err := tls.LoadX509KeyPair(f.beside(identityFile), f.beside(identityFile))
	check(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	for _, host := range []string{"localhost", "127.0.0.1", "service-v", "service-o", "service-c", "service-v2"} {
		_, err := identity.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host})
		check(t, err)
	}
	return authority
}

func TestTheCertificateIsMadeOnce(t *testing.T) {
	f := newFiles(t)
	after(t, f, "setup")
	first := trusted(t, f)
	if bytes.Contains(first, []byte("PRIVATE")) {
		t.Error("the file for clients holds a key")
	}
	identity, err := os.Stat(f.beside(identityFile))
	check(t, err)
	if identity.Mode() != 0o600 {
		t.Errorf("the key has mode %v", identity.Mode())
	}
	after(t, f, "setup")
	if !bytes.Equal(trusted(t, f), first) {
		t.Error("a second start made another certificate")
	}
}

func TestSetupReplacesACertificateThatCannotServe(t *testing.T) {
	remove := func(t *testing.T, f files) {
		check(t, os.Remove(f.beside(authorityFile)))
		check(t, os.Remove(f.beside(identityFile)))
	}
	for name, spoil := range map[string]func(*testing.T, files){
		"a volume from before the API": remove,
		"an empty key":                 func(t *testing.T, f files) { check(t, os.Truncate(f.beside(identityFile), 0)) },
		"another authority": func(t *testing.T, f files) {
			other, _, err := newCertificate(nil, time.Now())
			check(t, err)
			check(t, os.WriteFile(f.beside(authorityFile), other, 0o644))
		},
		"expired": func(t *testing.T, f files) {
			remove(t, f)
			sites, _, err := f.parseSites()
			check(t, err)
			check(t, f.ensureCertificate(sites, time.Now().AddDate(-certificateYears, 0, -1)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFiles(t)
			before := after(t, f, "setup")
			spoil(t, f)
			if after(t, f, "setup").ID != before.ID {
				t.Error("the cluster has another id")
			}
			trusted(t, f)
		})
	}
}

func TestTheTokenIsKeptWhileItHasAllRights(t *testing.T) {
	ctx, f := t.Context(), newFiles(t)
	c, err := localcluster.Start(ctx, localcluster.Options{
		Sites: []string{"v"}, Timeout: time.Second / 2,
		OpenStore: func(context.Context, string) (store.Store, error) { return embedded.Open(t.TempDir(), nil) },
	})
	check(t, err)
	defer c.Close()
	check(t, cluster.Create(f.path, c.Config))
	client, err := c.Client(ctx, "v")
	check(t, err)
	defer client.Close()
	users := registry.New(client, c.Config.Timeout)

	renew := func(file string) string {
		t.Helper()
		var out strings.Builder
		check(t, f.renewToken(ctx, "v", strings.NewReader(file), &out))
		all, err := users.Users(ctx)
		check(t, err)
		host := all[0]
		if host.Name != hostUser || host.Record.TokenHash != registry.Token(strings.TrimSpace(out.String())).Hash() {
			t.Fatalf("the token is not that of the user %s", hostUser)
		}
		if !host.Record.MayRead("any") || !host.Record.MayWrite("any") {
			t.Fatalf("the user may read only %q and write only %q", host.Record.Read, host.Record.Write)
		}
		return out.String()
	}
	first := renew("")
	if renew(first) != first {
		t.Error("a token that works was replaced")
	}
	if renew("") == first {
		t.Error("a lost token still works")
	}
	reader, err := users.AddUser(ctx, "reader", []string{""}, nil)
	check(t, err)
	renew(string(reader))
}
