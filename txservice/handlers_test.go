package txservice

import "testing"

func TestEveryKindOfRequestHasAHandler(t *testing.T) {
	for kind, handle := range handlers {
		if handle == nil {
			t.Errorf("kind %d has none", kind)
		}
	}
}
