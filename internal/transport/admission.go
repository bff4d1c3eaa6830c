package transport

// maxQueuedTimeouts is the longest wait in the admission queue, so that the load
// of other callers cannot starve those in it.
const maxQueuedTimeouts = 5

// admissionQueue holds requests of the [OpeningLane] while the client lanes are half
// full. Refusing at random instead would keep every transaction open for long,
// and spend the processor on retries and conflicts.
type admissionQueue struct {
	load
	queue fifo[*request]
}

func (e *Endpoint) busy() bool {
	used, bound := e.serving.of(OpeningLane), e.bounds.serving
	return 2*used.count >= bound.count || 2*used.bytes >= bound.bytes
}

// roomFor returns what a new request is charged to, and the bound on that.
func (e *Endpoint) roomFor(f *frame) (used *load, bound load) {
	if f.lane == OpeningLane && f.size <= chunkSize && (e.admission.queue.len() > 0 || e.busy()) {
		return &e.admission.load, e.bounds.admission
	}
	if f.lane == WaitingLane {
		return &e.serving.waiting, e.bounds.waiting
	}
	return e.serving.of(f.lane), e.bounds.serving
}

// admitQueued starts the requests whose turn has come. It follows each release.
func (e *Endpoint) admitQueued() {
	for e.admission.queue.len() > 0 {
		r := *e.admission.queue.front()
		if !e.closing && e.busy() && e.now()-r.movedAt < maxQueuedTimeouts*e.timeout {
			return
		}
		e.admission.queue.pop()
		used, size := e.serving.of(OpeningLane), r.bytes
		if e.closing || r.session.ended || !used.admits(size, e.bounds.serving) {
			r.session.drop(r)
			r.session.refuse(r.reply.call)
			continue
		}
		r.charge(0)
		r.used.count--
		r.used = used
		r.used.count++
		r.charge(size)
		e.dispatch(r)
	}
}
