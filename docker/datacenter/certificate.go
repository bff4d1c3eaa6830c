package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
)

// The API's files, beside the cluster file.
const (
	// authorityFile is the certificate that clients trust.
	authorityFile = "api-ca.pem"
	// identityFile is the services' certificate with its key.
	identityFile = "api.key"
)

const certificateYears = 10

// ensureCertificate keeps files that clients would accept, and replaces any others: none, expired
// ones, or those of a start that was cut short.
func (f files) ensureCertificate(sites []cluster.Site, now time.Time) error {
	if f.checkCertificate(now) == nil {
		return nil
	}
	hosts := []string{"localhost"}
	for _, site := range sites {
		hosts = append(hosts, serviceHost(site.Name))
	}
	authority, identity, err := newCertificate(hosts, now)
	if err != nil {
		return err
	}
	if err := os.WriteFile(f.beside(authorityFile), authority, 0o644); err != nil {
		return err
	}
	return os.WriteFile(f.beside(identityFile), identity, 0o600)
}

func (f files) checkCertificate(now time.Time) error {
	identity, identityErr := tls.LoadX509KeyPair(f.beside(identityFile), f.beside(identityFile))
	authority, authorityErr := os.ReadFile(f.beside(authorityFile))
	if err := errors.Join(identityErr, authorityErr); err != nil {
		return err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	_, err := identity.Leaf.Verify(x509.VerifyOptions{Roots: roots, CurrentTime: now})
	return err
}

// newCertificate returns the contents of the two files. The authority's key is thrown away, so
// to trust it is to trust this one certificate.
func newCertificate(hosts []string, now time.Time) (authority, identity []byte, err error) {
	rootKey, rootErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	leafKey, leafErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err := errors.Join(rootErr, leafErr); err != nil {
		return nil, nil, err
	}
	// The clock of Docker's virtual machine may be ahead of the host's.
	from, until := now.AddDate(0, 0, -1), now.AddDate(certificateYears, 0, 0)
	root := &x509.Certificate{
		Subject: pkix.Name{CommonName: "paxoscp compose authority"}, NotBefore: from, NotAfter: until,
		BasicConstraintsValid: true, IsCA: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	rootDER, err := x509.CreateCertificate(rand.Reader, root, root, rootKey.Public(), rootKey)
	if err != nil {
		return nil, nil, err
	}
	// Only the parsed form has the key's id, which strict clients want to find in the leaf.
	if root, err = x509.ParseCertificate(rootDER); err != nil {
		return nil, nil, err
	}
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: "paxoscp compose services"}, NotBefore: from, NotAfter: until,
		BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames: hosts, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	leafDER, leafErr := x509.CreateCertificate(rand.Reader, leaf, root, leafKey.Public(), rootKey)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(leafKey)
	if err := errors.Join(leafErr, keyErr); err != nil {
		return nil, nil, err
	}
	return inPEM("CERTIFICATE", rootDER), slices.Concat(inPEM("CERTIFICATE", leafDER), inPEM("PRIVATE KEY", keyDER)), nil
}

func inPEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}
