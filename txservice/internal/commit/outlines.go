package commit

import (
	"sync"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// maxOutlineBytes bounds the outlines of all groups. They cover some hundred thousand transactions.
const maxOutlineBytes = 4 << 20

// Outlines remembers the outlines of entries that were read from the store, so that the
// next old transaction passes most of them unread. If each decoded them for itself, a busy
// service would slow down, its transactions grow older, and all of them end up doing so.
type Outlines struct {
	mu sync.RWMutex
	// When newer has half the bytes it replaces older, which forgets the least recent.
	newer, older map[outlineKey]txlog.Outline
	newerBytes   int
}

type outlineKey struct {
	group    txlog.Group
	position txlog.Position
}

func (o *Outlines) add(group txlog.Group, r *txlog.Record) {
	const overhead = 128
	key, outline := outlineKey{group, r.Position}, r.Outline()
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, known := o.newer[key]; known {
		return
	}
	if o.newer == nil || o.newerBytes >= maxOutlineBytes/2 {
		o.older, o.newer = o.newer, map[outlineKey]txlog.Outline{}
		o.newerBytes = 0
	}
	o.newer[key] = outline
	o.newerBytes += overhead + outline.Size()
}

// pass moves v past the entries that cannot settle its transaction. It reports whether it
// stopped at one that may, and not for lack of an outline.
func (o *Outlines) pass(group txlog.Group, v *txlog.Validator) (suspect bool) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	for {
		key := outlineKey{group, v.Through + 1}
		outline, known := o.newer[key]
		if !known {
			outline, known = o.older[key]
		}
		if !known || !v.Pass(outline) {
			return known
		}
	}
}
