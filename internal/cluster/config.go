// Package cluster describes a cluster: its sites, keys and emulated WAN.
//
// A [Config] is written in code, or loaded from a cluster file that people edit and
// a key file that they keep secret. It says how to reach the sites. Which of them
// vote is recorded in the log, never here.
//
// Invariants:
//
//   - What [Load] and [Config.Check] return is valid, and has its defaults filled in.
//   - An edit replaces a file in one step, keeps its comments, and is written only
//     if the result reads back. [Create] overwrites nothing.
//   - A [Key] never prints. Its [Fingerprint] names it.
//   - An error that a user can fix matches [ErrInvalid], and gives the fix.
package cluster

import "time"

// Limits and defaults of a [Config].
const (
	MaxSites       = 7
	DefaultTimeout = 2 * time.Second
	DefaultHistory = 10 * time.Minute
)

// Config is what clients and services need to know of a cluster.
type Config struct {
	// ID tells this cluster from others. A store remembers it.
	ID string
	// Keys open datagrams. The first also seals them.
	Keys []Key
	// Sites lists 1 to 7 sites.
	Sites []Site
	// Timeout is the silence after which a peer counts as lost. Zero means 2s.
	Timeout time.Duration
	// History is how long old versions stay readable. Zero means 10m.
	History time.Duration
	// WAN lists emulated links. A real deployment has none.
	WAN []Link
}

// Key is a secret that all clients and services of a cluster share.
type Key [32]byte

// Site is one datacenter.
type Site struct {
	Name string
	// Addresses holds the HOST:PORT of each of the site's services.
	Addresses []string
}

// Link is the emulated network between two sites, alike in both directions.
type Link struct {
	A, B string
	// RTT is the round trip; each direction takes half.
	RTT time.Duration
	// Jitter is the most that is added at random to each direction.
	Jitter time.Duration
	// Loss is the share of datagrams dropped in each direction, from 0 to 1.
	Loss float64
}
