package transport

// SetServingBound lowers the bound on requests in each class.
func (e *Endpoint) SetServingBound(count, bytes int) {
	e.setBounds(func(b *bounds) { b.serving = load{count, bytes} })
}

// SetCallingBound lowers the bound on open calls to each peer in each class.
func (e *Endpoint) SetCallingBound(count, bytes int) {
	e.setBounds(func(b *bounds) { b.calling = load{count, bytes} })
}

// SetAdmissionBound lowers the bound on requests that wait to open a transaction.
func (e *Endpoint) SetAdmissionBound(count int) {
	e.setBounds(func(b *bounds) { b.admission.count = count })
}

// SetReplyBound lowers the bound on replies in reassembly.
func (e *Endpoint) SetReplyBound(bytes int) { e.setBounds(func(b *bounds) { b.replies = bytes }) }

// SetChannelBound lowers the bounds on peers and sessions.
func (e *Endpoint) SetChannelBound(n int) {
	e.setBounds(func(b *bounds) { b.peers, b.sessions = n, n })
}

func (e *Endpoint) setBounds(edit func(*bounds)) {
	e.mu.Lock()
	defer e.unlock()
	edit(&e.bounds)
}

// SetWaitingBound limits the long polls that the endpoint serves.
func (e *Endpoint) SetWaitingBound(count, bytes int) {
	e.setBounds(func(b *bounds) { b.waiting = load{count, bytes} })
}

// Held is what an endpoint keeps for calls and requests.
type Held struct{ Calls, Requests, Bytes, InFlight, Timers int }

// Held returns the zero value for an endpoint at rest.
func (e *Endpoint) Held() Held {
	e.mu.Lock()
	defer e.unlock()
	h := Held{Calls: e.openCalls, Requests: e.admission.count, Bytes: e.replyBytes + e.admission.bytes}
	for _, l := range []load{e.serving.services, e.serving.clients, e.serving.waiting} {
		h.Requests += l.count
		h.Bytes += l.bytes
	}
	add := func(c *channel) {
		h.InFlight += c.inFlight.small + c.inFlight.large
		if c.timerAt != never {
			h.Timers++
		}
	}
	for _, p := range e.peers {
		add(&p.channel)
		h.Bytes += p.load.services.bytes + p.load.clients.bytes + p.load.waiting.bytes
	}
	for _, s := range e.sessions {
		add(&s.channel)
	}
	return h
}

// Channels counts peers and sessions.
func (e *Endpoint) Channels() int {
	e.mu.Lock()
	defer e.unlock()
	return len(e.peers) + len(e.sessions)
}

// Queued counts the slots in use in the queues of small messages to all peers.
func (e *Endpoint) Queued() (n int) {
	e.mu.Lock()
	defer e.unlock()
	for _, p := range e.peers {
		n += p.out.small.len()
	}
	return n
}
