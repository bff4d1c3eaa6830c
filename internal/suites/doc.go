// Package suites groups the tests that span packages: scripted races (scenario), the
// seeded simulation (sim), an operator's procedures (opstest), real processes under faults
// (crashtest), released formats (formats), bugs that the tests must catch (planted) and
// the rules of the layout (imports), among others; docs/testing.md says what each covers.
// A suite holds only tests, and nothing imports it. What two suites share belongs in
// internal/testkit. This package itself is empty.
package suites
