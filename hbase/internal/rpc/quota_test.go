package rpc

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"
)

func TestARefusalByAQuotaIsObeyed(t *testing.T) {
	for text, wait := range map[string]time.Duration{
		"number of requests exceeded - wait 64ms":                   64 * time.Millisecond,
		"write size limit exceeded - wait 6sec, 0ms":                6 * time.Second,
		"number of requests exceeded - wait 2hrs, 1min, 5sec, 20ms": transitPatience,
		"something new": 0,
	} {
		synctest.Test(t, func(t *testing.T) {
			c, start, attempts := New(Config{Log: logrus.New()}), time.Now(), 0
			err := c.retry(t.Context(), func() error {
				if attempts++; attempts == 1 {
					return at("server:1", &exception{class: throttled, text: text})
				}
				return nil
			})
			if waited := time.Since(start); err != nil || waited < wait || waited > wait+10*time.Millisecond {
				t.Errorf("%q: waited %v and got %v, want %v", text, waited, err, wait)
			}
			small := c.quota.batchActions()
			time.Sleep(throttleMemory)
			if later := c.quota.batchActions(); small != throttledBatchActions || later != maxBatchActions {
				t.Errorf("batches of %d after the refusal and of %d later", small, later)
			}
		})
	}
}
