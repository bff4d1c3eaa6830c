package embedded

import "sync"

// unreadableScrubs is how many scrubs in a row must fail to read a table before
// it counts as lost.
const unreadableScrubs = 3

// unreadableTables tells a table that the disk has lost, as to a bad sector, from
// an error that passes and from a disk that fails as a whole.
type unreadableTables struct {
	mu     sync.Mutex
	scrubs map[fileID]int // that failed in a row
}

// note takes the tables that met an I/O error in one scrub while other files read
// well, and returns those that are lost. The count of all others starts over.
func (u *unreadableTables) note(failed []fileID) (lost []fileID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	scrubs := map[fileID]int{}
	for _, id := range failed {
		scrubs[id] = u.scrubs[id] + 1
		if scrubs[id] >= unreadableScrubs {
			lost = append(lost, id)
		}
	}
	u.scrubs = scrubs
	return lost
}
