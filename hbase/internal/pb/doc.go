// Package pb holds the messages of HBase 2's protocol that package rpc sends
// and reads. scripts/generate makes the code from the .proto files here.
//
// The files declare only the fields in use. A field's number and wire type are
// HBase's, and so is a message's name, for the sake of looking it up. Nothing is
// marked required, so that encoding cannot fail; package rpc checks what it relies on.
//
// A Go program has one registry of .proto files and message names, and panics
// at its start if two packages claim the same. So the package and each file's
// name begin with "paxoscp", and a program may link another HBase client too.
package pb
