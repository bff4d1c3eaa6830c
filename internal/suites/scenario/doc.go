// Package scenario holds the scripted tests: each plays one race or one fault, step by
// step, against real services and clients in virtual time. Start with rules_test.go.
//
// The steps (Run, Cluster, Client, Tx and so on) come from internal/testkit/scenario,
// which each file imports with a dot so that a script reads as prose.
package scenario
