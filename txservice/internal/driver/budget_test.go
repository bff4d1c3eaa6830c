package driver

import "testing"

func TestGroupKeepsItsShareWhileAnotherHoldsAll(t *testing.T) {
	var b budget
	b.change(0, maxMemory)
	b.change(0, 1000)
	if late, first := b.excess(1000), b.excess(maxMemory); late > 0 || first != 1000 {
		t.Errorf("the late group is to give up %d and the first %d, want nothing and 1000", late, first)
	}
	b.change(1000, 0)
	b.change(maxMemory, maxMemory+5)
	if alone := b.excess(maxMemory + 5); alone != 5 {
		t.Errorf("a group alone is to give up %d, want 5", alone)
	}
}
