package formats

import (
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func TestMessages1(t *testing.T) {
	for _, s := range slices.Concat(samples1, acrossSamples) {
		t.Run(s.name, func(t *testing.T) {
			data := golden(t, "wire1.txt", s.name, func() []byte { return codec.Marshal(s.message) })
			decoded := reflect.New(reflect.TypeOf(s.message).Elem()).Interface().(codec.Message)
			must(t, codec.Unmarshal(data, decoded))
			equal(t, "decoded", decoded, s.message)
			equal(t, "encoded again", hex.EncodeToString(codec.Marshal(decoded)), hex.EncodeToString(data))
		})
	}
}

func TestEveryFieldIsInASample(t *testing.T) {
	set := map[string]bool{}
	var walk func(reflect.Value)
	walk = func(v reflect.Value) {
		switch v.Kind() {
		case reflect.Pointer:
			walk(v.Elem())
		case reflect.Slice:
			for i := range v.Len() {
				walk(v.Index(i))
			}
		case reflect.Struct:
			for field, value := range v.Fields() {
				if !field.IsExported() {
					continue
				}
				name := v.Type().String() + "." + field.Name
				set[name] = set[name] || !value.IsZero()
				walk(value)
			}
		}
	}
	for _, s := range slices.Concat(samples1, acrossSamples) {
		walk(reflect.ValueOf(s.message))
	}
	for name, isSet := range set {
		if !isSet {
			t.Errorf("no sample sets %s; add one", name)
		}
	}
}

func TestUnknownFieldsAreSkipped(t *testing.T) {
	const field99 = "\x9a\x06\x01x"
	want := wire.Request{Group: "bank", Begin: &wire.Begin{Min: 40}}
	var got wire.Request
	must(t, codec.Unmarshal(append(codec.Marshal(&want), field99...), &got))
	equal(t, "request", got, want)
}

func TestDigestsAndIDs1(t *testing.T) {
	genesis := txlog.Genesis("bank", first)
	next, _ := genesis.Append(value)
	equal(t, "the empty log's digest", hex.EncodeToString(genesis.Digest[:]), "6f80f5e20884a1d0cef66133944caf717a4031bbe6a6dc1f40dd7a2a6d14e6e3")
	equal(t, "the next digest", hex.EncodeToString(next.Digest[:]), "4e420b4e2746d828de50f4034890163670eef3517686f5144b77593b58d4bd2f")
	equal(t, "window", txlog.Window, 64)

	const text = "41-ab0000000000000000000000000000cd3e1634ae"
	equal(t, "id", id.Text("bank"), text)
	parsed, err := txlog.ParseID("bank", strings.ToUpper(text))
	must(t, err)
	equal(t, "parsed id", parsed, id)
}
