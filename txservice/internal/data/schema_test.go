package data

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/schematest"
)

func TestSchema(t *testing.T) {
	exceptions := schematest.Exceptions{"Bounds.revision": schematest.NotCoded, "Bounds.present": schematest.Constant}
	schematest.Check(t, exceptions, new(Bounds))
}
