package txlog

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/schematest"
)

func TestSchema(t *testing.T) {
	exceptions := schematest.Exceptions{"Value.Hash": schematest.NotCoded, "Logged.Value": schematest.Inlined}
	schematest.Check(t, exceptions, new(Entry), new(Logged), new(Chain), new(Verdict))
}
