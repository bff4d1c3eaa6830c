package transport

import "time"

// message is something to deliver over a channel.
type message struct {
	kind kind
	lane Lane
	// dead means that nobody wants it sent any more, and its body is let go.
	dead    bool
	call    callID
	body    []byte
	acked   chunkSet
	ackedAt time.Duration // when the last chunk was acknowledged; zero before
}

func (m *message) large() bool { return len(m.body) > chunkSize }

func (m *message) kill() {
	if m != nil {
		m.dead = true
		m.body = nil
	}
}

// piece is one chunk of a message.
type piece struct {
	msg   *message
	index int
}

func (p piece) wanted() bool { return !p.msg.dead && !p.msg.acked.has(p.index) }

func (p piece) frame() frame {
	m := p.msg
	data := m.body[p.index*chunkSize:][:chunkLen(len(m.body), p.index)]
	return frame{kind: m.kind, lane: m.lane, call: m.call, size: len(m.body), index: p.index, data: data}
}

// chunkSet is a set of chunk indexes. It allocates only beyond the first 64.
type chunkSet struct {
	count int
	first uint64
	rest  []uint64
}

func (s *chunkSet) has(i int) bool {
	if i < 64 {
		return s.first&(1<<i) != 0
	}
	return i/64 <= len(s.rest) && s.rest[i/64-1]&(1<<(i%64)) != 0
}

// add takes an index that is not in the set.
func (s *chunkSet) add(i int) {
	s.count++
	if i < 64 {
		s.first |= 1 << i
		return
	}
	for len(s.rest) < i/64 {
		s.rest = append(s.rest, 0)
	}
	s.rest[i/64-1] |= 1 << (i % 64)
}

// assembly gathers the chunks of a message.
type assembly struct {
	body []byte
	got  chunkSet
}

func newAssembly(size int) *assembly { return &assembly{body: make([]byte, size)} }

// add reports whether the frame brought a missing chunk.
func (a *assembly) add(f *frame) bool {
	if f.size != len(a.body) || a.got.has(f.index) {
		return false
	}
	a.got.add(f.index)
	copy(a.body[f.index*chunkSize:], f.data)
	return true
}

func (a *assembly) complete() bool { return a.got.count == chunkCount(len(a.body)) }
