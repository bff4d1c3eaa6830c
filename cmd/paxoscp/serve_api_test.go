package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"

	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

// identity is a self-signed certificate for loopback.
type identity struct {
	cert, key []byte
	trust     *tls.Config
}

func newIdentity(t *testing.T) identity {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	mustSucceed(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	mustSucceed(t, errors.Join(certErr, keyErr))
	id := identity{
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
		&tls.Config{RootCAs: x509.NewCertPool()},
	}
	id.trust.RootCAs.AppendCertsFromPEM(id.cert)
	return id
}

func save(t *testing.T, dir, name string, content []byte) {
	mustSucceed(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
}

// postTo makes a request on a new connection, and returns the protocol, status and body.
func postTo(t *testing.T, trust *tls.Config, http2 bool, url, media, token, body string) (string, error) {
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(body))
	mustSucceed(t, err)
	req.Header.Set("Content-Type", media)
	req.Header.Set("Authorization", "Bearer "+token)
	response, err := (&http.Transport{TLSClientConfig: trust.Clone(), ForceAttemptHTTP2: http2, DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	return response.Proto + " " + response.Status + " " + string(reply), err
}

func TestAPIOverTLSKeepsTokensToItselfAndFollowsItsCertificate(t *testing.T) {
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}})
	first, second := newIdentity(t), newIdentity(t)
	save(t, c.Dir, "cert.pem", first.cert)
	save(t, c.Dir, "key.pem", first.key)
	service := c.Serve("a", "--api", "0", "--api-cert", "cert.pem", "--api-key", "key.pem", "--log-level", "debug")
	address := service.APIAddress()
	token := strings.TrimSpace(c.Run("user", "add", "u", "--read", "").Want(0).Stdout)
	c.Run("put", "bank", "k", "a=1").Want(0)

	const groups = "/paxoscp.v1.Transactions/Groups"
	want := func(got string, err error) func(string) {
		return func(text string) {
			t.Helper()
			if err != nil || !strings.Contains(got, text) || strings.Contains(got, token) {
				t.Errorf("got %q and %v; want %q", got, err, text)
			}
		}
	}
	want(postTo(t, first.trust, false, "https://"+address+groups, "application/json", token, "{}"))(`HTTP/1.1 200 OK {"groups":["bank"]}`)
	want(postTo(t, first.trust, true, "https://"+address+groups, "application/json", token, "{}"))(`HTTP/2.0 200 OK {"groups":["bank"]}`)
	want(postTo(t, first.trust, true, "https://"+address+groups, "application/json", token+"x", "{}"))("401")
	want(postTo(t, first.trust, true, "https://"+address+groups, "application/json", token+" x", "{}"))("401")
	want(postTo(t, first.trust, false, "http://"+address+groups, "application/json", token, "{}"))("needs TLS")
	// As from a proxy, which offers HTTP/1.1 too.
	want(postTo(t, first.trust, true, "https://"+address+groups, "application/grpc", token, "\x00\x00\x00\x00\x00"))("\x0a\x04bank")

	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(first.trust)))
	mustSucceed(t, err)
	defer conn.Close()
	overGRPC := func() (string, error) {
		reply := new(pb.GroupsResponse)
		err := conn.Invoke(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token), groups, new(pb.GroupsRequest), reply)
		return strings.Join(reply.Groups, ","), err
	}
	want(overGRPC())("bank")

	save(t, c.Dir, "cert.pem", append([]byte("\ufeff"), bytes.ReplaceAll(second.cert, []byte("\n"), []byte("\r\n"))...))
	service.AwaitLog("keeping the API's certificate as it was")
	want(postTo(t, first.trust, false, "https://"+address+groups, "application/json", token, "{}"))("200")
	save(t, c.Dir, "key.pem", second.key)
	service.AwaitLog("reloaded the API's certificate")
	want(postTo(t, second.trust, false, "https://"+address+groups, "application/json", token, "{}"))("200")
	want(overGRPC())("bank")

	c.Run("backup", "all.backup").Want(0)
	if log := service.Stop().Want(0).Stderr; strings.Contains(log, token) {
		t.Errorf("the log has the token:\n%s", log)
	}
	named := false
	mustSucceed(t, filepath.WalkDir(c.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		named = named || bytes.Contains(content, []byte("user/u"))
		if bytes.Contains(content, []byte(token)) {
			t.Errorf("%s has the token", path)
		}
		return err
	}))
	if !named {
		t.Error("no file shows the user's row, so none would show its token either")
	}
}

func TestServeRefusesAWrongAPIBeforeItMakesAStore(t *testing.T) {
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}})
	id := newIdentity(t)
	save(t, c.Dir, "cert", id.cert)
	save(t, c.Dir, "other", newIdentity(t).key)
	save(t, c.Dir, "der", []byte{0x30, 0x82, 0, 0})
	save(t, c.Dir, "locked", pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY"}))
	for flags, text := range map[string]string{
		"--api 0.0.0.0:7500":                        "beyond loopback the API needs TLS",
		"--api https://localhost":                   "write PORT for loopback",
		"--api-cert cert --api-key other":           "need --api",
		"--api 0 --api-cert cert":                   "both --api-cert and --api-key",
		"--api 0 --api-cert cert --api-key other":   "does not match",
		"--api 0 --api-cert cert --api-key missing": "no such file",
		"--api 0 --api-cert der --api-key other":    "not in the PEM format",
		"--api 0 --api-cert cert --api-key locked":  "passphrase",
		"--http-host monitor.example":               "needs --http",
		"--http 0 --http-host a.example,b.example":  "a flag of its own",
	} {
		c.Run(append([]string{"serve", "--site", "a"}, strings.Fields(flags)...)...).Want(2, text)
	}
	holder, err := net.Listen("tcp", "127.0.0.1:0")
	mustSucceed(t, err)
	defer holder.Close()
	c.Run("serve", "--site", "a", "--api", holder.Addr().String()).Want(1, "serving the API", "already in use")
	if _, err := os.Stat(c.DataDir("a")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("looking for the store gave %v", err)
	}
}
