package damage

import (
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestOnlyTheSystemGroupsRowsShowThatAStoreHeldData(t *testing.T) {
	disk := memstore.New(false)
	s := disk.Open()
	put := []store.Version{{Kind: store.Put, Position: 5, Key: "sites"}}
	if err := s.Write(t.Context(), "users", put); err != nil {
		t.Fatal(err)
	}
	if found, err := HasSystemRows(t.Context(), s, store.Window{At: 9}); found || err != nil {
		t.Fatalf("with only another group's row: %t, %v", found, err)
	}
	if err := s.Write(t.Context(), store.Group(txlog.System), put); err != nil {
		t.Fatal(err)
	}
	// About half of these scans begin with a page that is empty and not the last.
	disk.SetFaults(memstore.Faults{ShortPage: 1})
	for range 20 {
		if found, err := HasSystemRows(t.Context(), s, store.Window{At: 9}); !found || err != nil {
			t.Fatalf("with a system row: %t, %v", found, err)
		}
	}
	disk.SetFaults(memstore.Faults{Error: 1})
	if _, err := HasSystemRows(t.Context(), s, store.Window{At: 9}); !errors.Is(err, memstore.ErrInjected) {
		t.Errorf("a scan that failed returned %v", err)
	}
}
