package cellcache

const (
	chunkBits = 16
	chunkSize = 1 << chunkBits
	// maxChunks is what a reference can tell apart.
	maxChunks = 1 << (32 - chunkBits)
	// heapBytes is how large the index or the chunks grow before they are worth an arena.
	heapBytes = 1 << 20
)

// chunkID numbers a chunk, and gives its place in the file.
type chunkID uint16

// reference is a chunk's number and an offset in it.
type reference uint32

func (id chunkID) reference(offset int) reference {
	return reference(id)<<chunkBits | reference(offset)
}

func (r reference) chunk() chunkID { return chunkID(r >> chunkBits) }
func (r reference) offset() int    { return int(r % chunkSize) }

type chunkState uint8

const (
	unused   chunkState = iota
	resident            // in memory, where its records may change
	inFile              // in the file
	leaving             // on its way to the file, or waiting to be emptied
)

type chunk struct {
	memory []byte // nil once it is in the file
	// size is that of all its records, and largest that of one.
	size, largest int32
	// current counts those of its records that the index refers to.
	records, current int32
	salt             salt
	state            chunkState
}

// chunks accounts for the chunks and their memory.
type chunks struct {
	all []chunk
	// limit bounds all.
	limit  int
	unused []chunkID
	// resident goes from the oldest to the one being filled.
	resident []chunkID
	// sparse are in the file, and at least half outdated.
	sparse []chunkID
	// hand is the last chunk that was dropped from a full file.
	hand chunkID

	buffers, maxBuffers int
	spare               [][]byte
	arena               []byte // what is left of it
}

func newChunks(maxBuffers int) chunks { return chunks{limit: maxBuffers, maxBuffers: maxBuffers} }

func (cs *chunks) at(id chunkID) *chunk { return &cs.all[id] }

func (cs *chunks) newest() chunkID { return cs.resident[len(cs.resident)-1] }

func (cs *chunks) fits(size int) bool {
	return len(cs.resident) > 0 && int(cs.at(cs.newest()).size)+size <= chunkSize
}

// vacancies is how many more chunks there are numbers for.
func (cs *chunks) vacancies() int { return len(cs.unused) + max(cs.limit-len(cs.all), 0) }

// exhausted reports whether a chunk must be freed before another can begin.
func (cs *chunks) exhausted() bool {
	return cs.vacancies() == 0 || len(cs.spare) == 0 && cs.buffers >= cs.maxBuffers
}

func (cs *chunks) begin() {
	if len(cs.unused) == 0 {
		cs.unused = append(cs.unused, chunkID(len(cs.all)))
		cs.all = append(cs.all, chunk{})
	}
	if len(cs.spare) == 0 {
		cs.spare = append(cs.spare, cs.newBuffer())
	}
	id := pop(&cs.unused)
	cs.all[id] = chunk{memory: pop(&cs.spare), state: resident}
	cs.resident = append(cs.resident, id)
}

func (cs *chunks) newBuffer() []byte {
	if cs.buffers*chunkSize == heapBytes {
		cs.arena = newArena(cs, cs.maxBuffers*chunkSize-heapBytes)
	}
	cs.buffers++
	if len(cs.arena) == 0 {
		return make([]byte, 0, chunkSize)
	}
	buffer := cs.arena[:0:chunkSize]
	cs.arena = cs.arena[chunkSize:]
	return buffer
}

// shrink lowers the bound on memory, and gives back what is spare beyond it.
func (cs *chunks) shrink(maxBuffers int) {
	for cs.maxBuffers = min(cs.maxBuffers, maxBuffers); cs.buffers > cs.maxBuffers && len(cs.spare) > 0; cs.buffers-- {
		release(pop(&cs.spare)[:chunkSize])
	}
}

// add makes room for a record in the newest chunk.
func (cs *chunks) add(size int) (reference, record) {
	id := cs.newest()
	ch := cs.at(id)
	offset := len(ch.memory)
	ch.memory = ch.memory[:offset+size]
	ch.size = int32(len(ch.memory))
	ch.largest = max(ch.largest, int32(size))
	ch.records++
	ch.current++
	return id.reference(offset), ch.memory[offset:]
}

// writable returns a record if it may be changed in place.
func (cs *chunks) writable(ref reference) record {
	if ch := cs.at(ref.chunk()); ch.state == resident {
		return recordAt(ch.memory[ref.offset():])
	}
	return nil
}

// outdate notes that the index no longer refers to a record.
func (cs *chunks) outdate(ref reference) {
	cs.at(ref.chunk()).current--
	cs.noteIfSparse(ref.chunk())
}

func (cs *chunks) noteIfSparse(id chunkID) {
	if ch := cs.at(id); ch.state == inFile && 2*ch.current <= ch.records {
		ch.state = leaving
		cs.sparse = append(cs.sparse, id)
	}
}

// takeOldest takes the oldest chunk in memory, for the caller to free or file.
func (cs *chunks) takeOldest() chunkID {
	id := cs.resident[0]
	cs.at(id).state = leaving
	cs.resident = cs.resident[1:]
	return id
}

// takeFromFile takes the chunks in the file in turn, for the caller to free.
func (cs *chunks) takeFromFile() (chunkID, bool) {
	for range cs.all {
		cs.hand = chunkID((int(cs.hand) + 1) % len(cs.all))
		if cs.at(cs.hand).state == inFile {
			cs.at(cs.hand).state = leaving
			return cs.hand, true
		}
	}
	return 0, false
}

// setInFile takes back the memory of a chunk that the file now holds.
func (cs *chunks) setInFile(id chunkID, s salt) {
	ch := cs.at(id)
	cs.spare = append(cs.spare, ch.memory[:0])
	ch.memory = nil
	ch.salt = s
	ch.state = inFile
	cs.noteIfSparse(id)
}

func (cs *chunks) free(id chunkID) {
	if memory := cs.at(id).memory; memory != nil {
		cs.spare = append(cs.spare, memory[:0])
	}
	cs.all[id] = chunk{}
	cs.unused = append(cs.unused, id)
}

func pop[T any](stack *[]T) T {
	last := len(*stack) - 1
	top := (*stack)[last]
	clear((*stack)[last:])
	*stack = (*stack)[:last]
	return top
}
