package main

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

func TestMain(m *testing.M) { clitest.Main(m) }
