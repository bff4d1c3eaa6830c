package history

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// A report shows at most this many transactions, operations, rows or attributes, and bytes of a text.
const (
	mostShown = 24
	mostBytes = 64
)

func (v Verdict) String() string { return nameOf(int(v), "undecided", "valid", "violation") }
func (o Outcome) String() string { return nameOf(int(o), "unknown", "committed", "aborted", "refused") }

func nameOf(i int, names ...string) string {
	if i < len(names) {
		return names[i]
	}
	return "undefined"
}

// String is the report: the verdict, its reason and the transactions involved.
func (r Result) String() string {
	if r.Verdict == Valid {
		return r.Verdict.String()
	}
	lines := append([]string{fmt.Sprintf("%v in group %s: %s", r.Verdict, show(r.Group), r.Reason)}, showSome(r.Involved, Txn.String)...)
	return strings.Join(lines, "\n  ")
}

func (t Txn) String() string {
	head := fmt.Sprintf("client %s, %v to %v", show(t.Client), t.Call, t.Return)
	if t.ID != "" {
		head += ", id " + show(t.ID)
	}
	if t.LocalReads {
		head += ", local reads"
	}
	if t.ReadPosition != 0 {
		head += ", read" + showPosition(t.ReadPosition)
	}
	for _, group := range slices.Sorted(maps.Keys(t.Positions)) {
		head += ", in " + show(group) + showPosition(t.Positions[group])
	}
	lines := []string{fmt.Sprintf("%s: %v%s", head, t.Outcome, showPosition(t.CommitPosition))}
	lines = append(lines, showSome(t.Ops, Op.String)...)
	lines = append(lines, showSome(t.Answers, func(a Answer) string {
		return fmt.Sprintf("answer at %v: %v%s", a.At, a.Outcome, showPosition(a.Position))
	})...)
	return strings.Join(lines, "\n      ")
}

func (op Op) String() string {
	if op.Group != "" {
		return "in " + show(op.Group) + ": " + op.In("").String()
	}
	at := show(op.Key) + " " + show(op.Attr)
	rows := "[" + strings.Join(showSome(op.Rows, showRow), ", ") + "]"
	switch op.Kind {
	case KindGet:
		if !op.Found {
			return "get " + at + " -> absent"
		}
		return "get " + at + " -> " + show(op.Value)
	case KindGetRow:
		return "get " + show(op.Key) + " -> " + rows
	case KindScan:
		return fmt.Sprintf("scan %s %s limit %d -> %s", show(op.Key), show(op.To), op.Limit, rows)
	case KindPut:
		return "put " + at + " = " + show(op.Value)
	case KindDelete:
		return "delete " + at
	case KindDeleteRow:
		return "delete " + show(op.Key)
	case KindAdd:
		if op.Bounded {
			return fmt.Sprintf("add %s %d, to at least %d", at, op.Delta, op.Least)
		}
		return fmt.Sprintf("add %s %d", at, op.Delta)
	case KindDrop:
		return "drop"
	}
	return "undefined"
}

func showRow(row Row) string {
	attrs := showSome(slices.Sorted(maps.Keys(row.Attrs)), func(attr string) string { return show(attr) + "=" + show(row.Attrs[attr]) })
	return show(row.Key) + " {" + strings.Join(attrs, " ") + "}"
}

func showPosition(p Position) string {
	if p == 0 {
		return ""
	}
	return fmt.Sprintf(" at position %d", p)
}

func showSome[T any](items []T, showOne func(T) string) []string {
	var shown []string
	for _, item := range items[:min(len(items), mostShown)] {
		shown = append(shown, showOne(item))
	}
	if len(items) > mostShown {
		shown = append(shown, fmt.Sprintf("and %d more", len(items)-mostShown))
	}
	return shown
}

func show(text string) string {
	if len(text) > mostBytes {
		return fmt.Sprintf("%q... (%d bytes)", text[:mostBytes], len(text))
	}
	if len(text) == integerSize && (text[0] == 0 || text[0] == 0xff) {
		return fmt.Sprintf("#%d", texts{}.amountOf(&text).n)
	}
	return strconv.Quote(text)
}
