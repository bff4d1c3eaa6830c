package registry

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/schematest"
)

func TestSchema(t *testing.T) { schematest.Check(t, nil, new(head), new(User), new(Table)) }
