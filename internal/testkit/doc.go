// Package testkit groups the machinery that tests share. For virtual time there are a
// network (simnet), a store (memstore), a cluster on both (virtual), the steps of a
// scripted race (scenario) and sites that answer a unit test as it says (scripted). For
// real time there are processes of the binary (clitest, fleet), a checked load (bank) and
// HBase (hbasetest). The package history judges what clients saw, in either. Only tests
// import any of it, so none of it ships. This package itself is empty.
package testkit
