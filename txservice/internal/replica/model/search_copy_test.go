package model

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/replica"
)

// Copies and fingerprints are made by reflection, so that the product needs no code
// for them, and a field that is added to it cannot be forgotten.

var (
	entryType      = reflect.TypeFor[*replica.Entry]()
	chainType      = reflect.TypeFor[txlog.Chain]()
	hashType       = reflect.TypeFor[txlog.Hash]()
	valueType      = reflect.TypeFor[txlog.Value]()
	membershipType = reflect.TypeFor[txlog.Membership]()
	timeType       = reflect.TypeFor[time.Time]()

	digestField, _ = chainType.FieldByName("Digest")
	hashField, _   = valueType.FieldByName("Hash")
	chainField, _  = entryType.Elem().FieldByName("Chain")
)

func clone[T any](original *T) *T {
	copied := *original
	unshare(reflect.ValueOf(&copied).Elem())
	return &copied
}

// unshare replaces all that v points to by copies, except what never changes.
func unshare(v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		if t := v.Type(); t != chainType && t != valueType && t != membershipType && t != timeType {
			for i := range v.NumField() {
				unshare(v.Field(i))
			}
		}
	case reflect.Pointer, reflect.Slice, reflect.Map:
		if !v.IsNil() && v.Type() != entryType {
			writable := reflect.NewAt(v.Type(), unsafe.Pointer(v.UnsafeAddr())).Elem()
			writable.Set(copyOfTarget(writable))
		}
	}
}

func copyOfTarget(v reflect.Value) reflect.Value {
	copyOf := func(element reflect.Value) reflect.Value {
		copied := reflect.New(element.Type()).Elem()
		copied.Set(element)
		unshare(copied)
		return copied
	}
	switch v.Kind() {
	case reflect.Pointer:
		return copyOf(v.Elem()).Addr()
	case reflect.Slice:
		copied := reflect.MakeSlice(v.Type(), v.Len(), v.Len())
		for i := range reflect.Copy(copied, v) {
			unshare(copied.Index(i))
		}
		return copied
	}
	copied := reflect.MakeMap(v.Type())
	for key, element := range v.Seq2() {
		copied.SetMapIndex(key, copyOf(element))
	}
	return copied
}

// fingerprint is 128 bits of a hash. Their sum is the fingerprint of a set.
type fingerprint [2]uint64

func (f fingerprint) plus(g fingerprint) fingerprint { return fingerprint{f[0] + g[0], f[1] + g[1]} }

func fingerprintOf[T any](v *T) fingerprint {
	sum := sha256.Sum256(appendState(make([]byte, 0, 1024), reflect.ValueOf(v)))
	return fingerprint{binary.LittleEndian.Uint64(sum[:]), binary.LittleEndian.Uint64(sum[8:])}
}

func appendState(b []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Bool:
		if v.Bool() {
			return append(b, 1)
		}
		return append(b, 0)
	case reflect.Int, reflect.Int64:
		return binary.AppendVarint(b, v.Int())
	case reflect.Uint8, reflect.Uint32, reflect.Uint64:
		return binary.AppendUvarint(b, v.Uint())
	case reflect.String:
		return append(binary.AppendUvarint(b, uint64(v.Len())), v.String()...)
	case reflect.Interface:
		if v.IsNil() {
			return append(b, 0)
		}
		return appendState(append(b, v.Elem().Type().String()...), v.Elem())
	case reflect.Pointer:
		if v.IsNil() {
			return append(b, 0)
		}
		return appendState(append(b, 1), v.Elem())
	case reflect.Struct:
		return appendStruct(b, v)
	case reflect.Slice, reflect.Array:
		if v.Type() == hashType && v.CanAddr() {
			return append(b, v.Bytes()...)
		}
		b = binary.AppendUvarint(b, uint64(v.Len()))
		for i := range v.Len() {
			b = appendState(b, v.Index(i))
		}
	case reflect.Map:
		keys := v.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int { return cmp.Compare(a.Uint(), b.Uint()) })
		b = binary.AppendUvarint(b, uint64(len(keys)))
		for _, key := range keys {
			b = appendState(appendState(b, key), v.MapIndex(key))
		}
	default:
		panic("no fingerprint for a " + v.Type().String())
	}
	return b
}

// appendStruct leaves out times, which stand still in the search, and names a
// prefix or a value by its hash.
func appendStruct(b []byte, v reflect.Value) []byte {
	switch v.Type() {
	case timeType:
		return b
	case chainType:
		return appendState(b, v.FieldByIndex(digestField.Index))
	case valueType:
		return appendState(b, v.FieldByIndex(hashField.Index))
	case entryType.Elem():
		return appendState(b, v.FieldByIndex(chainField.Index))
	}
	for i := range v.NumField() {
		b = appendState(b, v.Field(i))
	}
	return b
}
