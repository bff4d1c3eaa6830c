package txservice

// Stats is what a service has counted since it started.
type Stats struct {
	// Entries and Commits count what the service saw decided in the groups'
	// logs, wherever it was proposed.
	Entries, Commits uint64
	// Aborts counts the aborted transactions of this service's own clients.
	Aborts uint64
	// Reads counts the pages read.
	Reads uint64
	// Swaps counts the synced writes of acceptor state.
	Swaps uint64
	// Terms counts the times that the service took the lead of a group.
	Terms uint64
	// Snapshots counts the snapshots installed.
	Snapshots uint64
	// Collected counts the old versions removed.
	Collected uint64
	// Sent, Received and Resent count datagrams. Dropped counts those that were
	// not sealed under a cluster key, or were refused for another reason.
	Sent, Received, Resent, Dropped uint64
	// Overloads counts the requests that were refused for lack of room.
	Overloads uint64
	// OpenGroups is how many groups are in memory now, the cluster's own included.
	OpenGroups uint64
}

// Stats returns the service's counters.
func (s *Service) Stats() Stats {
	c, network := s.counters, s.peers.Stats()
	drops := network.Dropped
	return Stats{
		Entries: c.Entries.Load(), Commits: c.Commits.Load(), Aborts: c.Aborts.Load(), Reads: c.Reads.Load(),
		Swaps: c.Swaps.Load(), Terms: c.Terms.Load(), Snapshots: c.Snapshots.Load(), Collected: c.Collected.Load(),
		Sent: network.DatagramsSent, Received: network.DatagramsReceived, Resent: network.Resends, Overloads: network.Refusals,
		OpenGroups: uint64(s.groups.Open()),
		Dropped:    drops.Version + drops.Seal + drops.Malformed + drops.Replayed + drops.Misdirected,
	}
}
