package bulk

// For the tests in package bulk_test.
const (
	BatchBytes = batchBytes
	InFlight   = inFlight
)

var ReadLinesUpTo = readLines
