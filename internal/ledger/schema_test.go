package ledger

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/schematest"
)

func TestSchema(t *testing.T) {
	derived := schematest.Exceptions{"Row.slot": schematest.NotCoded, "Row.footprint": schematest.NotCoded, "Row.size": schematest.NotCoded}
	schematest.Check(t, derived, new(Row))
}
