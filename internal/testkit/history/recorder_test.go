package history

import (
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
)

func TestRecorderUnderConcurrentClients(t *testing.T) {
	var (
		recorder Recorder
		wg       sync.WaitGroup
		mu       sync.Mutex
	)
	data := model{}
	for client := range 8 {
		wg.Go(func() {
			for i := range 25 {
				tx := recorder.Begin(strconv.Itoa(client), "g")
				tx.Attempt()
				tx.Add(get("x", "stale"))
				tx.Attempt()
				mu.Lock()
				ops, _ := data.execute([]Op{none("x"), put("x", strconv.Itoa(client*100+i))})
				tx.Add(ops...)
				mu.Unlock()
				tx.Committed(0)
				recorder.History()
			}
		})
	}
	wg.Wait()
	if count, err := len(recorder.History()), recorder.Check().Err(); count != 400 || err != nil {
		t.Errorf("%d transactions, %v", count, err)
	}
}

func TestRecorderOrdersEventsInFrozenTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var recorder Recorder
		want := func(verdict Verdict) {
			t.Helper()
			if got := recorder.Check(); got.Verdict != verdict {
				t.Fatalf("want %v, got %v", verdict, got)
			}
		}
		read := func(tx *Tx) {
			attrs := map[string]string{"v": "0"}
			tx.Add(GetRow("x", attrs))
			attrs["v"] = "reused by the caller"
			tx.Committed(1)
		}
		first := recorder.Begin("a", "g")
		first.Add(put("x", "0"))
		first.Committed(1)
		second := recorder.Begin("a", "g")
		second.Add(put("x", "1"))
		second.Unknown()
		read(recorder.Begin("b", "g"))
		second.Answer(Committed, 2)
		read(recorder.Begin("b", "g").Local())
		want(Valid)
		read(recorder.Begin("b", "g"))
		want(Violation)
	})
}
