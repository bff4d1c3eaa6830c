package cluster

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strings"
)

const redacted = "[secret key]"

// String hides the key.
func (Key) String() string { return redacted }

// GoString hides the key.
func (Key) GoString() string { return redacted }

// Format hides the key from every verb, %d included.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText hides the key from structured logs.
func (Key) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Fingerprint names a key without giving it away.
func Fingerprint(key Key) string { return fmt.Sprintf("%.4x", sha256.Sum256(key[:])) }

func newKey() (key Key) {
	rand.Read(key[:])
	return key
}

func parseKey(text string) (key Key, ok bool) {
	if len(text) != hex.EncodedLen(len(key)) {
		return Key{}, false
	}
	_, err := hex.Decode(key[:], []byte(text))
	return key, err == nil
}

func keyLine(key Key) string { return hex.EncodeToString(key[:]) }

// keyFile keeps the lines, so that an edit keeps the comments.
type keyFile struct {
	path  string
	lines []string
	keys  []Key
	at    []int // keys[i] is on lines[at[i]]
}

func readKeyFile(path string) (*keyFile, error) {
	text, err := readText(path, "key file", "copy it from where `paxoscp init` ran, or correct key_file in the cluster file")
	if err != nil {
		return nil, err
	}
	return parseKeyFile(path, strings.Split(strings.TrimSuffix(text, "\n"), "\n"))
}

func parseKeyFile(path string, lines []string) (*keyFile, error) {
	const fix = "copy the key file from another site"
	f := &keyFile{path: path, lines: lines}
	for i, line := range lines {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		key, ok := parseKey(line)
		if !ok {
			return nil, invalidAt(path, i+1, "this line of %d characters is not a key, which is 64 hexadecimal digits; %s", len(line), fix)
		}
		f.keys = append(f.keys, key)
		f.at = append(f.at, i)
	}
	if len(f.keys) == 0 {
		return nil, invalidAt(path, 0, "the file holds no key; %s", fix)
	}
	if err := checkKeys(f.keys); err != nil {
		err.file = path
		for i, at := range f.at {
			if err.field == field("keys").item(i) {
				err.line = at + 1
			}
		}
		return nil, err
	}
	return f, nil
}

// AddKey appends a new key to the key file of the cluster file at path. It is
// the first step of a rotation: the key opens datagrams but seals none.
func AddKey(path string) error {
	return editKeys(path, func(f *keyFile) []string { return append(f.lines, keyLine(newKey())) })
}

// PromoteKey makes the last key the first, which seals. Every process must
// already hold that key.
func PromoteKey(path string) error {
	return editKeys(path, func(f *keyFile) []string {
		last := f.at[len(f.at)-1]
		line := f.lines[last]
		return slices.Insert(slices.Delete(f.lines, last, last+1), f.at[0], line)
	})
}

// RetireKeys removes all keys but the first. Every process must already seal with that key.
func RetireKeys(path string) error {
	return editKeys(path, func(f *keyFile) []string {
		for _, at := range slices.Backward(f.at[1:]) {
			f.lines = slices.Delete(f.lines, at, at+1)
		}
		return f.lines
	})
}

func editKeys(path string, edit func(*keyFile) []string) error {
	doc, err := readDocument(path)
	if err != nil {
		return err
	}
	f, err := readKeyFile(doc.keyPath())
	if err != nil {
		return err
	}
	lines := edit(f)
	if _, err := parseKeyFile(f.path, lines); err != nil {
		return err
	}
	return replaceFile(f.path, strings.Join(lines, "\n")+"\n")
}
