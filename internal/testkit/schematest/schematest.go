// Package schematest checks that a package's messages, which package codec
// encodes by hand-written lists of fields, are what the .proto files beside
// them describe.
//
// Things are paired by name, whatever the case and the underscores: the type
// GroupTip of package wire with the message paxoscp.wire.GroupTip, its field
// OrLater with or_later, and the constant Open of the type Fate with FATE_OPEN.
// Nothing may be left without a partner. The types are found in the package's
// source, so a new one cannot be overlooked.
//
// Each pair of fields must then have matching types, and carry a made-up value
// from codec to Google's protobuf library and back. The two share no code above
// the varints, and the library knows only the .proto files.
package schematest

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/paxoscp/paxoscp/internal/codec"
)

// Exception says how a field departs from the rule of one partner for each.
type Exception int

const (
	// NotCoded marks a Go field that is neither sent nor stored.
	NotCoded Exception = iota + 1
	// Inlined marks a Go field whose own fields are coded as if they were its
	// parent's. An embedded struct needs no mark.
	Inlined
	// Constant marks a schema's field that is always written, and has no Go field.
	Constant
)

// Exceptions are keyed by the names of a Go type and a field, as in "Value.Hash".
type Exceptions map[string]Exception

// Check tests all the messages of one package. It needs a value only of those
// that no other of them contains.
func Check(t *testing.T, exceptions Exceptions, outermost ...codec.Message) {
	t.Helper()
	root, err := moduleRoot()
	if err == nil {
		err = compare(root, exceptions, outermost)
	}
	if err != nil {
		t.Errorf("the Go types and the .proto files disagree:\n%v", err)
	}
}

// comparison gathers the differences between one package and its schema.
type comparison struct {
	exceptions Exceptions
	used       map[string]bool // the exceptions that applied
	faults     []error
}

func (c *comparison) fail(format string, args ...any) {
	c.faults = append(c.faults, fmt.Errorf(format, args...))
}

func (c *comparison) excepted(field string, as Exception) bool {
	if c.exceptions[field] != as {
		return false
	}
	c.used[field] = true
	return true
}

// compare reads the package and its schema from below root.
func compare(root string, exceptions Exceptions, outermost []codec.Message) error {
	pkg := reflect.TypeOf(outermost[0]).Elem().PkgPath()
	dir := strings.TrimPrefix(pkg, module+"/")
	code, codeErr := readSource(root, dir)
	schema, schemaErr := readSchema(root, dir)
	if err := errors.Join(codeErr, schemaErr); err != nil {
		return err
	}
	types := map[string]reflect.Type{}
	for _, m := range outermost {
		gather(types, pkg, reflect.TypeOf(m))
	}

	c := comparison{exceptions: exceptions, used: map[string]bool{}}
	for _, name := range code.messages {
		message, described := take(schema.messages, name)
		switch {
		case !described:
			c.fail("%s: no .proto file in %s has this message", name, dir)
		case types[name] == nil:
			c.fail("%s: no other message contains it, so pass one to schematest.Check", name)
		default:
			c.message(types[name], message)
		}
	}
	for _, message := range schema.messages {
		c.fail("%s: no Go type of this name has a Fields method", message.Name())
	}
	for _, enum := range schema.enums {
		c.enum(enum, code.constants[plain(enum.Name())])
	}
	for field := range exceptions {
		if !c.used[field] {
			c.fail("%s: the exception applies to nothing", field)
		}
	}
	return errors.Join(c.faults...)
}

// gather adds to types the messages of pkg that t is or contains.
func gather(types map[string]reflect.Type, pkg string, t reflect.Type) {
	if isMessage(t) {
		if t.PkgPath() != pkg || types[t.Name()] != nil {
			return
		}
		types[t.Name()] = t
	}
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		gather(types, pkg, t.Elem())
	case reflect.Struct:
		if isMessage(t) {
			for field := range t.Fields() {
				gather(types, pkg, field.Type)
			}
		}
	}
}

func (c *comparison) enum(enum protoreflect.EnumDescriptor, constants map[string]int64) {
	values := map[string]int64{}
	for i := range enum.Values().Len() {
		value := enum.Values().Get(i)
		values[strings.TrimPrefix(plain(value.Name()), plain(enum.Name()))] = int64(value.Number())
	}
	// Protobuf wants a name for zero, which a Go type need not have.
	if number, ok := values["unspecified"]; ok && number == 0 && !slices.Contains(slices.Collect(maps.Values(constants)), 0) {
		delete(values, "unspecified")
	}
	if !maps.Equal(values, constants) {
		c.fail("%s: the enum has %v, and the Go type's constants are %v", enum.Name(), values, constants)
	}
}

// plain is what is compared of a name.
func plain[Name ~string](name Name) string {
	return strings.ToLower(strings.ReplaceAll(string(name), "_", ""))
}

// take removes a name's partner from those that have none yet.
func take[T any](unpaired map[string]T, name string) (T, bool) {
	partner, found := unpaired[plain(name)]
	delete(unpaired, plain(name))
	return partner, found
}
