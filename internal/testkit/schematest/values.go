package schematest

import (
	"bytes"
	"math"
	"reflect"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/paxoscp/paxoscp/internal/codec"
)

func isMessage(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[codec.Message]())
}

func isBytes(t reflect.Type) bool {
	kind := t.Kind()
	return kind == reflect.String || (kind == reflect.Slice || kind == reflect.Array) && t.Elem().Kind() == reflect.Uint8
}

func marshal(pointer reflect.Value) []byte { return codec.Marshal(pointer.Interface().(codec.Message)) }

// settable opens a field to reflection even if it is not exported.
func settable(field reflect.Value) reflect.Value {
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
}

// withSample returns a pointer to a new message of type t, with only one field set.
func withSample(t reflect.Type, f field) reflect.Value {
	m := reflect.New(t)
	new(sampler).fill(f.in(m))
	return m
}

// sampler makes up values that differ from their neighbours, and that only the
// right protobuf type can carry: numbers at the end of their range, and bytes that are no UTF-8.
type sampler struct {
	count uint8
	depth int
}

// maxDepth ends a message that contains itself.
const maxDepth = 8

func (s *sampler) fill(v reflect.Value) {
	s.count = s.count%100 + 1
	switch t := v.Type(); {
	case t.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanUint():
		v.SetUint(math.MaxUint64 - uint64(s.count))
	case v.CanInt():
		v.SetInt(math.MinInt64 + int64(s.count))
	case isBytes(t) && t.Kind() == reflect.Array:
		copy(v.Bytes(), bytes.Repeat([]byte{s.count}, v.Len()))
	case isBytes(t):
		v.Set(reflect.ValueOf([]byte{0xff, s.count}).Convert(t))
	case s.depth == maxDepth:
	case t.Kind() == reflect.Pointer:
		v.Set(reflect.New(t.Elem()))
		s.fill(v.Elem())
	case t.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(t, 2, 2))
		s.fill(v.Index(0))
		s.fill(v.Index(1))
	case isMessage(t):
		s.fillNested(v)
	}
}

// fillNested passes a nested message through codec, which settles the fields
// that are computed or not coded. The check of its own type judges the rest.
func (s *sampler) fillNested(v reflect.Value) {
	s.depth++
	for _, field := range v.Fields() {
		s.fill(settable(field))
	}
	s.depth--
	settled := reflect.New(v.Type())
	if codec.Unmarshal(marshal(v.Addr()), settled.Interface().(codec.Message)) == nil {
		v.Set(settled.Elem())
	}
}

// set gives a field of the library's message the value of a Go field of a matching type.
func set(m *dynamicpb.Message, f protoreflect.FieldDescriptor, v reflect.Value) error {
	if !f.IsList() {
		value, err := protoValue(f, v)
		m.Set(f, value)
		return err
	}
	for i := range v.Len() {
		item, err := protoValue(f, v.Index(i))
		if err != nil {
			return err
		}
		m.Mutable(f).List().Append(item)
	}
	return nil
}

func protoValue(f protoreflect.FieldDescriptor, v reflect.Value) (protoreflect.Value, error) {
	switch f.Kind() {
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(v.Bool()), nil
	case protoreflect.EnumKind:
		return protoreflect.ValueOfEnum(protoreflect.EnumNumber(v.Uint())), nil
	case protoreflect.Uint32Kind:
		return protoreflect.ValueOfUint32(uint32(v.Uint())), nil
	case protoreflect.Uint64Kind:
		return protoreflect.ValueOfUint64(v.Uint()), nil
	case protoreflect.Int64Kind:
		return protoreflect.ValueOfInt64(v.Int()), nil
	case protoreflect.BytesKind:
		if v.Kind() == reflect.String {
			return protoreflect.ValueOfBytes([]byte(v.String())), nil
		}
		return protoreflect.ValueOfBytes(v.Bytes()), nil
	}
	nested, err := decodeAs(f.Message(), reflect.Indirect(v).Addr())
	return protoreflect.ValueOfMessage(nested), err
}
