package site

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/schematest"
)

func TestSchema(t *testing.T) {
	schematest.Check(t, schematest.Exceptions{"Identity.revision": schematest.NotCoded}, new(Identity))
}
