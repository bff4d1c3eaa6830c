package schematest

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/testkit/schematest/testdata/shop"
)

var (
	shopMessages   = []codec.Message{new(shop.Order), new(shop.Faulty)}
	shopExceptions = Exceptions{"Order.revision": NotCoded, "Order.Payer": Inlined, "Order.present": Constant}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectFault(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want a fault with %q", err, want)
	}
}

// edited returns the root of a copy of package shop, with one text of one file replaced.
func edited(t *testing.T, file, old, replacement string) string {
	root := t.TempDir()
	dir := filepath.Join(root, "internal/testkit/schematest/testdata/shop")
	must(t, os.CopyFS(dir, os.DirFS("testdata/shop")))
	text, err := os.ReadFile(filepath.Join(dir, file))
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, file), []byte(strings.Replace(string(text), old, replacement, 1)), 0o644))
	return root
}

func TestATrueSchemaPasses(t *testing.T) { Check(t, shopExceptions, shopMessages...) }

func TestAFalseSchemaFails(t *testing.T) {
	for name, edit := range map[string]struct{ old, replacement, want string }{
		"wrong number":          {"number = 1", "number = 10", "Order.Number, field 10"},
		"wrong number of hash":  {"token = 7", "token = 10", "of an empty message"},
		"swapped numbers":       {"name = 1; bytes colour = 2", "name = 2; bytes colour = 1", "Item.colour, field 1"},
		"wrong wire type":       {"uint64 number", "fixed64 number", `Order.Number: the schema has "fixed64"`},
		"narrower integer":      {"uint64 number", "uint32 number", `Order.Number: the schema has "uint32"`},
		"zigzag integer":        {"int64 discount", "sint64 discount", `Order.Discount: the schema has "sint64"`},
		"text for bytes":        {"bytes card", "string card", `Payer.Card: the schema has "string"`},
		"another message":       {"Item gift", "Faulty gift", `Order.Gift: the schema has "paxoscp.shop.faulty"`},
		"not repeated":          {"repeated Item", "Item", `Order.Items: the schema has "paxoscp.shop.item"`},
		"repeated":              {"bool paid", "repeated bool paid", `Order.Paid: the schema has "repeated bool"`},
		"wrong name":            {"paid", "settled", "Order.Paid: the message Order has no field"},
		"missing field":         {"bool paid = 3;", "", "Order.Paid: the message Order has no field"},
		"missing constant":      {"bool present = 9;", "", "of an empty message"},
		"misplaced constant":    {"present = 9", "present = 10", "Order.present: it is marked Constant"},
		"extra field":           {"bool paid = 3;", "bool paid = 3; bool sent = 10;", "Order.sent: the Go type has no coded field"},
		"missing message":       {"message Faulty", "// message Faulty", "Faulty: no .proto file"},
		"extra message":         {"message Faulty", "message Refund {} message Faulty", "Refund: no Go type"},
		"wrong package":         {"paxoscp.shop", "shop", "should be paxoscp.shop.Order"},
		"wrong value in enum":   {"LARGE = 2", "LARGE = 3", "Size: the enum has"},
		"missing value in enum": {"SIZE_LARGE = 2;", "", "Size: the enum has"},
	} {
		t.Run(name, func(t *testing.T) {
			expectFault(t, compare(edited(t, "shop.proto", edit.old, edit.replacement), shopExceptions, shopMessages), edit.want)
		})
	}
}

func TestANewTypeIsNotOverlooked(t *testing.T) {
	root := edited(t, "shop.go", "type Payer", "type refund struct{}\nfunc (*refund) Fields(*codec.Coder) {}\ntype Payer")
	expectFault(t, compare(root, shopExceptions, shopMessages), "refund: no .proto file")
	expectFault(t, compare(root, shopExceptions, shopMessages[:1]), "Faulty: no other message contains it")
}

func TestFaultyCodeFails(t *testing.T) {
	root, err := moduleRoot()
	must(t, err)
	for want, fault := range map[string]*bool{
		"Faulty.First, field 1 of the schema: codec reads":  &shop.OutOfOrder,
		"Faulty.Second, field 2 of the schema: codec reads": &shop.WriteOnly,
	} {
		*fault = true
		expectFault(t, compare(root, shopExceptions, shopMessages), want)
		*fault = false
	}
}

func TestAFalseExceptionFails(t *testing.T) {
	root := edited(t, "shop.proto", "bool paid = 3;", "")
	for field, want := range map[string]string{"Order.Paid": "but codec writes it", "Order.Gone": "applies to nothing"} {
		exceptions := maps.Clone(shopExceptions)
		exceptions[field] = NotCoded
		expectFault(t, compare(root, exceptions, shopMessages), want)
	}
}
