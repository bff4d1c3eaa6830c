// Package pb holds the API's messages, which scripts/generate makes from the files in
// txclient/api.
package pb
