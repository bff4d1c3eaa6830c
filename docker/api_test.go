//go:build docker

package docker

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// hostAPI calls the API with only what "scripts/cluster up" left and printed.
type hostAPI struct {
	rig
	client    *http.Client
	token     string
	endpoints map[string]string
}

var endpointLine = regexp.MustCompile(`(?m)^API of (\w+): (https://127\.0\.0\.1:\d+)$`)

func (r rig) besideHostFile(name string) string { return filepath.Join(filepath.Dir(r.hostFile), name) }

func (r rig) readHostFile(name string) string {
	r.Helper()
	text, err := os.ReadFile(r.besideHostFile(name))
	return r.must(strings.TrimSpace(string(text)), err)
}

func (r rig) api() hostAPI {
	r.Helper()
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(r.readHostFile("api-ca.pem")))
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	a := hostAPI{r, &http.Client{Transport: transport, Timeout: patience}, r.readHostFile("api.token"), map[string]string{}}
	for _, match := range endpointLine.FindAllStringSubmatch(r.printed, -1) {
		a.endpoints[match[1]] = match[2]
	}
	expect(r.T, "endpoints printed", len(a.endpoints), len(r.sites))
	expect(r.T, "the token was printed", strings.Contains(r.printed, a.token), false)
	return a
}

// call returns the body of a reply with the wanted status. It repeats a call that a busy site
// turns away or cannot finish.
func (a hostAPI) call(site, method, body string, want int) (reply string) {
	a.Helper()
	status := 0
	a.eventually(func() error {
		request, err := http.NewRequestWithContext(a.Context(), http.MethodPost, a.endpoints[site]+"/paxoscp.v1.Transactions/"+method, strings.NewReader(body))
		a.must("", err)
		request.Header.Set("Content-Type", "application/json")
		if a.token != "" {
			request.Header.Set("Authorization", "Bearer "+a.token)
		}
		response, err := a.client.Do(request)
		a.must("", err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		reply, status = a.must(string(text), err), response.StatusCode
		if status == http.StatusServiceUnavailable || strings.Contains(reply, "UNKNOWN_OUTCOME") {
			return fmt.Errorf("%s at %s: %s", method, site, reply)
		}
		return nil
	})
	if status != want {
		a.Fatalf("%s at %s: got %d %s, want %d", method, site, status, reply, want)
	}
	return reply
}

// carries checks that a value put at one site is read at another, and only with the token.
func (a hostAPI) carries(from, to, value string) {
	a.Helper()
	// The value is its own key, so that a put which commits late changes nothing.
	encoded := base64.StdEncoding.EncodeToString([]byte(value))
	row := fmt.Sprintf(`"group": "api", "key": %q`, encoded)
	put := fmt.Sprintf(`{%s, "cells": [{"attr": "YQ==", "value": %q}]}`, row, encoded)
	a.call(from, "Put", put, http.StatusOK)
	got := decode[struct{ Cells []struct{ Value []byte } }](a.rig, a.call(to, "Get", "{"+row+"}", http.StatusOK))
	if len(got.Cells) != 1 || string(got.Cells[0].Value) != value {
		a.Errorf("%s reads %q after a put of %q at %s", to, got.Cells, value, from)
	}
	stranger := a
	stranger.token = ""
	stranger.call(to, "Get", "{"+row+"}", http.StatusUnauthorized)
}
