// Package web has what the monitor's listener and the API's have in common.
package web

import (
	"errors"
	"fmt"
	"log"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/printable"
)

// ErrBadAddress is wrapped by the error for an address of the wrong form.
var ErrBadAddress = errors.New("bad HTTP address")

// ParseAddress turns PORT, :PORT or HOST:PORT into an address to bind. Without a host that is
// loopback, so that nothing is exposed by accident.
func ParseAddress(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = "", text
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", fmt.Errorf("%w %s: write PORT for loopback, or HOST:PORT as in 0.0.0.0:7480", ErrBadAddress, printable.Brief(text))
	}
	if host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port), nil
}

// HostName returns the name in a Host header or an address, in one spelling.
func HostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

// IsLocalName reports whether a Host header is one that no web site can own. A site can point
// a name of its own at any address, and its pages may then read what is served there.
func IsLocalName(host string) bool {
	name := HostName(host)
	_, err := netip.ParseAddr(name)
	return err == nil || name == "" || name == "localhost"
}

// ErrorLog passes an HTTP server's own messages to a logger.
func ErrorLog(to logrus.FieldLogger) *log.Logger { return log.New(warnings{to}, "", 0) }

type warnings struct{ log logrus.FieldLogger }

func (w warnings) Write(line []byte) (int, error) {
	w.log.Warn(strings.TrimSpace(string(line)))
	return len(line), nil
}
