package transport

import (
	"net/netip"
	"runtime"

	"github.com/paxoscp/paxoscp/internal/wan"
)

const (
	// batchSize datagrams are packed under one hold of the lock.
	batchSize = maxRun
	// With more than crowd calls and requests open, the writer lets others add to its datagrams.
	crowd = 8
	// maxDelayed datagrams may wait in the emulated WAN.
	maxDelayed = 1 << 15
	// maxSpares bounds the lists of pieces that are kept for reuse.
	maxSpares = 1024
)

// datagram is on its way to a socket.
type datagram struct {
	buf  *[maxDatagram]byte
	data []byte // within buf
	conn PacketConn
	to   netip.AddrPort
	key  *sealer
	path wan.Path
}

// schedule has the writer visit a channel.
func (e *Endpoint) schedule(c *channel) {
	if c.scheduled {
		return
	}
	c.scheduled = true
	e.ready.push(c)
	if !e.writing && !e.closed {
		e.writing = true
		e.wake <- e.openCalls-e.openPolls+e.serving.services.count+e.serving.clients.count > crowd
	}
}

// write is the goroutine that sends. Whatever is queued while it works shares
// its next datagrams, so batching needs no timer.
func (e *Endpoint) write() {
	var batch []datagram
	for crowded := range e.wake {
		for more := true; more; {
			if crowded {
				// The scheduler runs a woken goroutine next, ahead of all that have something to add.
				runtime.Gosched()
			}
			e.mu.Lock()
			batch = e.collect(batch[:0])
			more = e.ready.len() > 0
			e.writing = more
			crowded = false
			e.unlock()
			e.transmit(batch)
		}
	}
}

// collect packs up to batchSize more datagrams.
func (e *Endpoint) collect(batch []datagram) []datagram {
	now, limit := e.now(), len(batch)+batchSize
	buf := e.buffers.Get().(*[maxDatagram]byte)
	for e.ready.len() > 0 && len(batch) < limit {
		c := e.ready.pop()
		key, path := c.key, e.paths[c.site]
		if key == nil {
			key = (*e.keys.Load())[0]
		}
		first := len(batch)
		for c.scheduled && len(batch) < limit {
			data := c.pack(buf[:], now)
			if data == nil {
				c.scheduled = false
				break
			}
			batch = append(batch, datagram{buf, data, c.conn, c.addr, key, path})
			buf = e.buffers.Get().(*[maxDatagram]byte)
		}
		if _, runs := c.conn.(runConn); runs && c.proven {
			padToOneSize(batch[first:])
		}
		for i := first; i < len(batch); i++ {
			e.stats.DatagramsSent++
			e.stats.BytesSent += uint64(len(batch[i].data) + tagSize)
		}
		if c.scheduled {
			e.ready.push(c)
		}
		c.arm(now)
	}
	e.buffers.Put(buf)
	return batch
}

// padToOneSize pads datagrams of nearly one size to the same size, so that they can form a run.
func padToOneSize(batch []datagram) {
	longest := 0
	for i := range batch {
		longest = max(longest, len(batch[i].data))
	}
	for i := range len(batch) - 1 {
		if d := &batch[i]; len(d.data) >= longest*2/3 {
			clear(d.data[len(d.data):longest])
			d.data = d.data[:longest]
		}
	}
}

// transmit seals a batch and passes it to the sockets or the emulated WAN.
func (e *Endpoint) transmit(batch []datagram) {
	direct := batch[:0]
	for _, d := range batch {
		d.data = d.key.seal(d.data)
		if d.path == (wan.Path{}) {
			direct = append(direct, d)
		} else if delay, lost := d.path.Draw(); lost || !e.line.Push(delay, d) {
			e.buffers.Put(d.buf)
			e.emulated.Add(1)
		}
	}
	e.emit(direct)
}

// emit passes sealed datagrams to their sockets.
func (e *Endpoint) emit(batch []datagram) {
	for len(batch) > 0 {
		run := batch[:runLength(batch)]
		batch = batch[len(run):]
		sent := e.emitRun(run)
		for _, d := range run {
			if !sent {
				if _, err := d.conn.WriteToUDPAddrPort(d.data, d.to); err != nil {
					e.unsent.Add(1)
					e.warn("Cannot send a datagram", d.to, err)
				}
			}
			e.buffers.Put(d.buf)
		}
	}
}

func (e *Endpoint) emitRun(run []datagram) bool {
	conn, ok := run[0].conn.(runConn)
	if !ok || len(run) == 1 {
		return false
	}
	buf := e.runBuffers.Get().(*[maxRun * maxDatagram]byte)
	defer e.runBuffers.Put(buf)
	joined := buf[:0]
	for i := range run {
		joined = append(joined, run[i].data...)
	}
	return conn.writeRun(joined, len(run[0].data), run[0].to)
}

// runLength counts the datagrams at the head of a batch that form a run.
func runLength(batch []datagram) int {
	head, n := &batch[0], 1
	if _, runs := head.conn.(runConn); !runs {
		return 1
	}
	for ; n < min(len(batch), maxRun) && len(batch[n-1].data) == len(head.data); n++ {
		if d := &batch[n]; d.conn != head.conn || d.to != head.to || len(d.data) > len(head.data) {
			break
		}
	}
	return n
}

func (e *Endpoint) sparePieces() []piece {
	last := len(e.spares) - 1
	if last < 0 {
		return nil
	}
	pieces := e.spares[last]
	e.spares = e.spares[:last]
	return pieces
}

func (e *Endpoint) recycle(pieces []piece) {
	if pieces != nil && len(e.spares) < maxSpares {
		clear(pieces)
		e.spares = append(e.spares, pieces[:0])
	}
}
