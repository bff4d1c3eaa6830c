package backup

import (
	"errors"
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestSelect(t *testing.T) {
	file := &File{Groups: []Group{{Name: "a"}, {Name: "b"}, {Name: "c"}}}
	for _, c := range []struct {
		names, want []txlog.Group
		err         error
	}{
		{names: []txlog.Group{"c", "b", "c"}, want: []txlog.Group{"b", "c"}},
		{names: []txlog.Group{"a", "d"}, err: ErrNoGroup},
		{want: []txlog.Group{"a", "b", "c"}},
	} {
		got, err := file.Select(c.names)
		if !errors.Is(err, c.err) || !slices.EqualFunc(got, c.want, func(g Group, name txlog.Group) bool { return g.Name == name }) {
			t.Errorf("Select(%q) = %v, %v; want %q, %v", c.names, got, err, c.want, c.err)
		}
	}
}
