package ledger

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/schematest"
)

func TestSchema(t *testing.T) { schematest.Check(t, nil, new(Row)) }
