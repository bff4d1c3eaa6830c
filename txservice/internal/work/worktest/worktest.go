// Package worktest gives the unit test of a service's part the scope that it runs in.
package worktest

import (
	"context"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

// Scope returns a scope that ends with the test, and logs to it.
func Scope(t *testing.T, timeout time.Duration) *work.Scope {
	log := logrus.New()
	log.SetOutput(t.Output())
	scope := work.NewScope(t.Context(), timeout, log)
	t.Cleanup(func() {
		scope.Stop(context.Canceled)
		scope.Wait()
	})
	return scope
}
