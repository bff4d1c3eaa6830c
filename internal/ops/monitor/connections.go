package monitor

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

const (
	maxConnections = 128
	// fileShare keeps most of the process's descriptors for the store.
	fileShare = 8
)

// connections bounds the open connections. A new one displaces the one that has been
// idle the longest: if it had to wait instead, idle ones would shut out a health check.
type connections struct {
	limit int

	mu sync.Mutex
	// idle and busy are each in the order in which they became so.
	idle, busy []net.Conn
}

// newConnections takes the process's limit on open files, or 0 if it has none.
func newConnections(openFiles int) *connections {
	if openFiles == 0 {
		return &connections{limit: maxConnections}
	}
	return &connections{limit: min(max(openFiles/fileShare, 1), maxConnections)}
}

// track is the server's ConnState. The server accepts no more until it returns.
func (cs *connections) track(conn net.Conn, state http.ConnState) {
	if displaced := cs.move(conn, state); displaced != nil {
		_ = displaced.Close() // its client connects again
	}
}

func (cs *connections) move(conn net.Conn, state http.ConnState) (displaced net.Conn) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if state == http.StateNew && len(cs.idle)+len(cs.busy) >= cs.limit {
		displaced = slices.Concat(cs.idle, cs.busy)[0]
		cs.forget(displaced)
	}
	switch known := cs.forget(conn); {
	case state == http.StateNew, known && state == http.StateIdle:
		cs.idle = append(cs.idle, conn)
	case known && state == http.StateActive:
		cs.busy = append(cs.busy, conn)
	}
	return displaced
}

// forget reports whether the connection was known. It needs cs.mu.
func (cs *connections) forget(conn net.Conn) bool {
	for _, list := range []*[]net.Conn{&cs.idle, &cs.busy} {
		if i := slices.Index(*list, conn); i >= 0 {
			*list = slices.Delete(*list, i, i+1)
			return true
		}
	}
	return false
}
