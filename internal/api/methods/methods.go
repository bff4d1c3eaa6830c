// Package methods does what the API's calls ask, on a [txclient.Client].
//
// Every transaction is a run of operations on a [txclient.Across], whether it is a single
// call or comes over a stream. So rights and limits are checked in one place, and reruns,
// outcomes and the rules across groups are txclient's.
//
// A client can always know a transaction's id before it can commit. A single call takes one
// from NewId. A stream sends the id, and commits only once the client has sent it back.
package methods

import (
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/txclient"
)

// Transactions is the service paxoscp.v1.Transactions. It is safe for concurrent use.
type Transactions struct {
	Client   *txclient.Client
	Registry *registry.Registry
}

// Tables is the service paxoscp.v1.Tables. It is safe for concurrent use.
type Tables struct {
	Client   *txclient.Client
	Registry *registry.Registry
}

// Stream is a call's messages to and from its client.
type Stream[Request, Response any] interface {
	// Receive gives io.EOF once the client has sent its last.
	Receive() (*Request, error)
	Send(*Response) error
}

func toStrings(all [][]byte) []string {
	strings := make([]string, len(all))
	for i, b := range all {
		strings[i] = string(b)
	}
	return strings
}

func toBytes(all []string) [][]byte {
	bytes := make([][]byte, len(all))
	for i, s := range all {
		bytes[i] = []byte(s)
	}
	return bytes
}
