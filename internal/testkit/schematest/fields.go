package schematest

import (
	"bytes"
	"fmt"
	"path"
	"reflect"
	"slices"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// field is a field of a Go message, with its partner once that is found.
type field struct {
	owner, name string // the struct that declares it, and its name there
	index       []int  // as for [reflect.Value.FieldByIndex]
	goType      reflect.Type
	schema      protoreflect.FieldDescriptor
}

func (f field) String() string { return f.owner + "." + f.name }

// in returns the field of the message that m points to.
func (f field) in(m reflect.Value) reflect.Value {
	if f.index == nil {
		return m.Elem()
	}
	return settable(m.Elem().FieldByIndex(f.index))
}

// fieldsOf lists a message's fields. One that is no struct is its own only field.
func (c *comparison) fieldsOf(t reflect.Type, parent []int) (fields []field) {
	if t.Kind() != reflect.Struct {
		return []field{{owner: t.Name(), name: t.Name(), index: parent, goType: t}}
	}
	for declared := range t.Fields() {
		f := field{owner: t.Name(), name: declared.Name, index: slices.Concat(parent, declared.Index), goType: declared.Type}
		if declared.Anonymous || c.excepted(f.String(), Inlined) {
			fields = append(fields, c.fieldsOf(f.goType, f.index)...)
		} else {
			fields = append(fields, f)
		}
	}
	return fields
}

func (c *comparison) message(t reflect.Type, schema protoreflect.MessageDescriptor) {
	if plain(schema.FullName()) != plain(fullName(t)) {
		c.fail("%s: the message should be %s", schema.FullName(), fullName(t))
	}
	for _, f := range c.pair(t, schema) {
		if err := exchange(t, schema, f); err != nil {
			c.fail("%s, field %d of the schema: %w", f, f.schema.Number(), err)
		}
	}
}

// pair returns the fields that have a partner of a matching type, and reports the others.
func (c *comparison) pair(t reflect.Type, schema protoreflect.MessageDescriptor) (paired []field) {
	unpaired := map[string]protoreflect.FieldDescriptor{}
	for i := range schema.Fields().Len() {
		unpaired[plain(schema.Fields().Get(i).Name())] = schema.Fields().Get(i)
	}
	for _, f := range c.fieldsOf(t, nil) {
		if c.excepted(f.String(), NotCoded) {
			if m := withSample(t, f); !bytes.Equal(marshal(m), marshal(reflect.New(t))) {
				c.fail("%s: it is marked NotCoded, but codec writes it", f)
			}
			continue
		}
		var found bool
		if f.schema, found = take(unpaired, f.name); !found {
			c.fail("%s: the message %s has no field of this name", f, schema.Name())
		} else if want, got := protoTypes(f.goType), declaredType(f.schema); !slices.Contains(want, got) {
			c.fail("%s: the schema has %q, and a %s needs one of %q", f, got, f.goType, want)
		} else {
			paired = append(paired, f)
		}
	}
	for _, left := range unpaired {
		name := t.Name() + "." + string(left.Name())
		if !c.excepted(name, Constant) {
			c.fail("%s: the Go type has no coded field of this name", name)
		} else if empty, err := decodeAs(schema, reflect.New(t)); err != nil || !empty.Has(left) {
			c.fail("%s: it is marked Constant, but codec does not write it", name)
		}
	}
	return paired
}

// fullName is the name of a Go type's message or enum.
func fullName(t reflect.Type) string { return "paxoscp." + path.Base(t.PkgPath()) + "." + t.Name() }

// protoTypes lists the ways in which a schema may declare a field of type t.
func protoTypes(t reflect.Type) []string {
	switch kind := t.Kind(); {
	case isBytes(t):
		return []string{"bytes"} // not string, which has to be UTF-8
	case kind == reflect.Slice:
		return []string{"repeated " + protoTypes(t.Elem())[0]}
	case kind == reflect.Pointer:
		return protoTypes(t.Elem())
	case kind == reflect.Struct:
		return []string{plain(fullName(t))}
	case kind == reflect.Uint8, kind == reflect.Uint32:
		return []string{"uint32", plain(fullName(t))}
	case kind == reflect.Int:
		return []string{"int64"}
	default:
		return []string{kind.String()}
	}
}

func declaredType(f protoreflect.FieldDescriptor) string {
	name := f.Kind().String()
	if f.Message() != nil {
		name = plain(f.Message().FullName())
	} else if f.Enum() != nil {
		name = plain(f.Enum().FullName())
	}
	if f.Cardinality() == protoreflect.Repeated {
		return "repeated " + name
	}
	return name
}

// exchange gives one field the same value in a Go message and in the
// library's, and has each side read what the other writes.
func exchange(t reflect.Type, schema protoreflect.MessageDescriptor, f field) error {
	ours := withSample(t, f)
	// Even an empty message may have hashes, which are always written.
	theirs, err := decodeAs(schema, reflect.New(t))
	if err != nil {
		return err
	}
	if len(theirs.GetUnknown()) > 0 {
		return fmt.Errorf("of an empty message, codec writes {%s}", text(theirs))
	}
	if err := set(theirs, f.schema, f.in(ours)); err != nil {
		return err
	}

	read, err := decodeAs(schema, ours)
	if err != nil {
		return err
	}
	if !proto.Equal(read, theirs) {
		return fmt.Errorf("codec writes {%s} for {%s}", text(read), text(theirs))
	}

	written, err := proto.MarshalOptions{Deterministic: true}.Marshal(theirs)
	if err != nil {
		return err
	}
	back := reflect.New(t)
	if err := codec.Unmarshal(written, back.Interface().(codec.Message)); err != nil {
		return fmt.Errorf("codec cannot read {%s}: %w", text(theirs), err)
	}
	if got, want := f.in(back).Interface(), f.in(ours).Interface(); !reflect.DeepEqual(got, want) {
		return fmt.Errorf("codec reads %#v for %#v; is its list in rising order?", got, want)
	}
	return nil
}

// decodeAs has the library read what codec writes of the message that m points to.
func decodeAs(schema protoreflect.MessageDescriptor, m reflect.Value) (*dynamicpb.Message, error) {
	decoded := dynamicpb.NewMessage(schema)
	return decoded, proto.Unmarshal(marshal(m), decoded)
}

func text(m proto.Message) string { return prototext.MarshalOptions{EmitUnknown: true}.Format(m) }
