// Package transport carries requests and replies over sealed UDP datagrams.
//
// Each caller and callee share a channel that numbers its datagrams, acknowledges
// them and resends what they carried when they are lost. Resends thus follow the
// network's round trip, however long a handler takes. Calls (peer.go) and their
// handling (session.go) sit on the two ends of a channel.
//
// Invariants:
//
//   - Only a datagram that opens under one of the cluster's keys is acted on.
//   - A request may run more than once, so handlers must be safe to repeat. A reply
//     never mixes the chunks of two runs.
//   - A call ends with a reply or an error. It times out on silence, not because its
//     handler is slow.
//   - An address gets few bytes until it has proved that it receives them.
//   - Memory is bounded, and clients have bounds apart from replication's. Beyond
//     a bound a call is refused.
//   - One lock guards an endpoint. Handlers and callbacks run without it.
//
// docs/transport.md has the format, the timers and the bounds.
package transport

import (
	"context"
	"errors"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
)

// MaxMessage is the size of the largest request or reply.
const MaxMessage = 6 << 20

// Errors of a call. None but ErrTooLarge for a request proves that the handler did not run.
var (
	// ErrTimeout means that the request showed no sign of life for the timeout.
	ErrTimeout = errors.New("no answer")
	// ErrOverloaded means that either end is at one of its bounds, or that the peer is closing. Try again.
	ErrOverloaded = errors.New("overloaded")
	// ErrTooLarge means that the request or its reply exceeds MaxMessage.
	ErrTooLarge = errors.New("message too large")
	// ErrClosed means that this endpoint was closed.
	ErrClosed = errors.New("transport closed")
)

// Options configure an [Endpoint].
type Options struct {
	// Network supplies sockets and names. Nil means real UDP.
	Network Network
	// Listen is the HOST:PORT to serve on. A pure client leaves it empty.
	Listen string
	// Site is where this endpoint is. Requests meant for another site are dropped.
	Site string
	// Cluster is the cluster's id. Datagrams of another cluster are dropped.
	Cluster string
	// Keys open datagrams. The first also seals requests.
	Keys []cluster.Key
	// Timeout is the silence after which a call fails. Zero means 2s.
	Timeout time.Duration
	// WAN lists the links to emulate.
	WAN []cluster.Link
	// Handler answers requests. A pure client leaves it nil.
	Handler Handler
	// Logger hears, now and then, why datagrams are dropped. It may be nil.
	Logger logrus.FieldLogger
}

// Handler answers a request from the named site. It runs on its own goroutine
// and may block; ctx ends when the endpoint closes. It owns req, must not
// modify reply after returning it, and must be safe to run twice.
type Handler func(ctx context.Context, from string, req []byte) (reply []byte)

// Peer is a service at HOST:PORT. With an empty Site, any site may answer.
type Peer struct{ Site, Addr string }

// Lane is a class of requests, below 16. Large messages wait only for those
// of their own lane.
type Lane uint8

// ClientLanes is the first lane of client traffic, which has bounds of its own
// so that it cannot starve the lanes below.
const ClientLanes Lane = 8

// OpeningLane is the client lane for the first request of a transaction. Under
// load it waits until the transactions that are open have left room.
const OpeningLane Lane = 12

// WaitingLane is the client lane for long polls, which spend their time waiting. It
// has bounds of its own, so that any number of them leave room for transactions.
const WaitingLane Lane = 15

const laneCount = 16

// load counts messages and their bytes.
type load struct{ count, bytes int }

// loads holds a load for each class: the service lanes, the [WaitingLane] and the other
// client lanes.
type loads struct{ services, clients, waiting load }

func (l *loads) of(lane Lane) *load {
	switch {
	case lane < ClientLanes:
		return &l.services
	case lane == WaitingLane:
		return &l.waiting
	}
	return &l.clients
}

func (l *load) admits(size int, limit load) bool {
	return l.count < limit.count && l.bytes+size <= limit.bytes
}

// bounds limit an endpoint's memory.
type bounds struct {
	serving   load // per class: requests from arrival until their replies are acknowledged
	waiting   load // in place of serving, for long polls
	admission load // requests that wait to open a transaction
	calling   load // per peer and class: open calls
	replies   int  // bytes of replies being reassembled
	peers     int
	sessions  int
}

func defaultBounds() bounds {
	return bounds{
		serving:   load{count: 4096, bytes: 64 << 20},
		waiting:   load{count: 16384, bytes: 64 << 20},
		admission: load{count: 32768, bytes: 8 << 20},
		calling:   load{count: 32768, bytes: 128 << 20},
		replies:   128 << 20,
		peers:     1024,
		sessions:  4096,
	}
}

// Stats counts what an endpoint has done since it opened.
type Stats struct {
	DatagramsSent, DatagramsReceived uint64
	BytesSent, BytesReceived         uint64
	// Resends counts small messages and chunks that were queued again.
	Resends uint64
	// Refusals counts requests that this endpoint turned away as overload.
	Refusals uint64
	// Timeouts counts calls that failed with ErrTimeout.
	Timeouts uint64
	Dropped  Drops
}

// Drops counts dropped datagrams by cause.
type Drops struct {
	// Version: the first byte named another format.
	Version uint64
	// Seal: no key opened it. It was damaged, or had another key or cluster.
	Seal uint64
	// Malformed: its size or its content broke the format.
	Malformed uint64
	// Replayed: it had arrived before, or was too old to tell.
	Replayed uint64
	// Misdirected: it was meant for another site or process.
	Misdirected uint64
	// Emulated: the emulated WAN lost it or had no room for it.
	Emulated uint64
	// Unsent: the socket refused it.
	Unsent uint64
}
