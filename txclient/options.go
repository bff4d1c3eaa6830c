package txclient

import (
	"context"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
)

type (
	// Config describes a cluster without a file: its ID, Keys and Sites, and
	// optionally a Timeout and an emulated WAN. The fields mean what the keys
	// of the cluster file do.
	Config = cluster.Config
	// Site is a Name and the Addresses of that site's services.
	Site = cluster.Site
	// Key is the 32-byte secret that seals a cluster's datagrams.
	Key = cluster.Key
	// Link is the emulated RTT, Jitter and Loss between sites A and B.
	Link = cluster.Link
)

// Protocol is a way to commit. Clients of one group may use different ones.
type Protocol string

const (
	// Leader hands transactions to a long-term leader, which batches and
	// pipelines them and aborts only those that conflict. It is the default.
	Leader Protocol = "leader"
	// Paxos is the paper's basic protocol: a transaction competes for the one
	// position after the one it read at, and aborts if it loses.
	Paxos Protocol = "paxos"
	// PaxosCP adds the paper's combination and promotion: transactions that do
	// not conflict share a position or move on to the next.
	PaxosCP Protocol = "paxos-cp"
)

// LocalService is a Transaction Service in the caller's process, as package
// txservice starts it.
type LocalService interface {
	// Site returns the name of the service's site.
	Site() string
	// Handle answers one encoded request.
	Handle(ctx context.Context, request []byte) []byte
}

// Option configures a [Client].
type Option func(*settings)

type settings struct {
	site          string
	protocol      Protocol
	maxPromotions int
	local         LocalService
	log           logrus.FieldLogger
}

// WithSite names the site that the client is in. The default is the first.
func WithSite(name string) Option { return func(s *settings) { s.site = name } }

// WithProtocol selects how transactions commit.
func WithProtocol(p Protocol) Option { return func(s *settings) { s.protocol = p } }

// WithMaxPromotions makes [PaxosCP] abort a transaction that has lost n+1
// positions. By default, and if n is negative, there is no cap.
func WithMaxPromotions(n int) Option { return func(s *settings) { s.maxPromotions = n } }

// WithLocalService puts the client in that service's site, and reaches the
// service without the network: the paper's direct access to the local store.
func WithLocalService(service LocalService) Option { return func(s *settings) { s.local = service } }

// WithLogger supplies the logger. By default the client logs nothing.
func WithLogger(log logrus.FieldLogger) Option { return func(s *settings) { s.log = log } }

// TxOption configures one transaction.
type TxOption func(*Tx)

// LocalRead makes a transaction read its site's newest snapshot without asking
// other sites whether that is current, as in the paper. It may miss recent
// commits, though none that this client has seen. A transaction that writes is
// still validated against all of them when it commits.
//
// A client remembers what it has seen of at least the last 16,384 groups that it used.
// In one that it may have forgotten, the first LocalRead asks the other sites after all.
func LocalRead() TxOption { return func(tx *Tx) { tx.local = true } }
