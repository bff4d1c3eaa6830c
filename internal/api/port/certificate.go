package port

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/textfile"
)

// Certificate is a certificate and its key, from two PEM files that may be replaced.
type Certificate struct {
	certFile, keyFile string
	pair              atomic.Pointer[tls.Certificate]
}

// LoadCertificate reads the files, which may be one.
func LoadCertificate(certFile, keyFile string) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile}
	pair, err := c.read()
	c.pair.Store(pair)
	return c, err
}

func (c *Certificate) current() *tls.Certificate { return c.pair.Load() }

// Follow takes up changed files for new connections, until the context ends. It keeps the old
// certificate while they are wrong, as they are between the writes of the two.
func (c *Certificate) Follow(ctx context.Context, log logrus.FieldLogger) {
	for logged := ""; peers.Sleep(ctx, time.Second) == nil; {
		pair, err := c.read()
		if err != nil {
			if err.Error() != logged {
				log.WithError(err).Error("keeping the API's certificate as it was")
			}
			logged = err.Error()
			continue
		}
		logged = ""
		if !slices.EqualFunc(pair.Certificate, c.current().Certificate, bytes.Equal) {
			c.pair.Store(pair)
			log.WithField("expires", pair.Leaf.NotAfter.Format(time.RFC3339)).Info("reloaded the API's certificate")
		}
	}
}

// Expired reports whether clients will refuse the certificate for its age.
func (c *Certificate) Expired() bool { return time.Now().After(c.current().Leaf.NotAfter) }

func (c *Certificate) read() (*tls.Certificate, error) {
	cert, certErr := readPEM(c.certFile)
	key, keyErr := readPEM(c.keyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return nil, err
	}
	if strings.Contains(key, "ENCRYPTED PRIVATE KEY") || strings.Contains(key, "4,ENCRYPTED") {
		return nil, fmt.Errorf("the key in %q has a passphrase; remove that with: openssl pkey", c.keyFile)
	}
	pair, err := tls.X509KeyPair([]byte(cert), []byte(key))
	if err != nil {
		return nil, fmt.Errorf("%q and %q are not a certificate and its key: %w", c.certFile, c.keyFile, err)
	}
	return &pair, nil
}

func readPEM(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, err := textfile.DecodeLatin1Fallback(data)
	if err != nil || !strings.Contains(text, "-----BEGIN ") {
		return "", fmt.Errorf("%q is not in the PEM format; convert it with openssl", path)
	}
	return text, nil
}
