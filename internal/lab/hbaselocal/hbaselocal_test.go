package hbaselocal_test

import (
	"errors"
	"os"
	"testing"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/lab/hbaselocal"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
)

func TestAnInstanceServesAndLeavesNothing(t *testing.T) {
	hbasetest.ZooKeeper(t, 0) // to skip with the other HBase tests
	dir := t.TempDir()
	in, err := hbaselocal.Start(t.Context(), 1, dir, func(message string) { t.Log(message) })
	if err != nil {
		t.Fatal(err)
	}
	s, err := hbase.Open(t.Context(), in.URLs[0], nil)
	if err == nil {
		err = s.Close()
	}
	err = errors.Join(err, in.Close())
	if left, _ := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left %v: %v", left, err)
	}
}

func TestAnotherProjectIsNoCheckout(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("go.mod", []byte("module example.com/other\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := hbaselocal.Start(t.Context(), 1, ".", func(string) {}); !errors.Is(err, hbaselocal.ErrNoCheckout) {
		t.Errorf("got %v", err)
	}
}
