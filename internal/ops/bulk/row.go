package bulk

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const rowShape = `each line is one object, such as {"key":"k","attrs":{"a":"1"}}`

// rowParser reads the JSON of a [printable.Row] token by token. Decoding into
// the struct would silently drop repeated and misspelt names.
type rowParser struct {
	in    *json.Decoder
	cells []wire.Cell
}

func parseRow(line []byte) ([]wire.Cell, error) {
	if bytes.HasPrefix(line, []byte("[")) {
		return nil, fmt.Errorf("this is a JSON array, but %s; convert it with jq -c '.[]'", rowShape)
	}
	if !json.Valid(line) {
		return nil, fmt.Errorf("not JSON: %w; %s", json.Unmarshal(line, new(json.RawMessage)), rowShape)
	}
	if half := halfCharacter(line); half != nil {
		return nil, fmt.Errorf(`%s is half a character; write bytes that are not text as {"base64":"..."}`, half)
	}
	p := rowParser{in: json.NewDecoder(bytes.NewReader(line))}
	var key string
	fields, err := p.object("the line", func(field string) (err error) {
		switch field {
		case "key":
			key, err = p.bytes()
			return within("the key", err)
		case "attrs":
			_, err = p.object(`"attrs"`, p.attr)
			return err
		case "binary_attrs":
			return p.binaryAttrs()
		}
		return fmt.Errorf("unknown field %s; %s", printable.Brief(field), rowShape)
	})
	switch {
	case err != nil:
		return nil, err
	case !fields["key"]:
		return nil, errors.New(`"key" is missing; ` + rowShape)
	case !fields["attrs"] && !fields["binary_attrs"]:
		return nil, errors.New(`"attrs" is missing; ` + rowShape)
	}
	names := make(map[string]bool, len(p.cells))
	for i, c := range p.cells {
		if names[c.Attr] {
			return nil, fmt.Errorf("attribute %s is given twice; keep one", printable.Brief(c.Attr))
		}
		if err := txlog.CheckCell(key, c.Attr, c.Value); err != nil {
			return nil, within(describe(key, c.Attr), err)
		}
		names[c.Attr] = true
		p.cells[i].Key = key
	}
	return p.cells, nil
}

func describe(key, attr string) string {
	return "attribute " + printable.Brief(attr) + " of row " + printable.Brief(key)
}

func within(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", what, err)
}

// object calls member, which reads the value, for each name, and returns the names.
func (p *rowParser) object(what string, member func(name string) error) (map[string]bool, error) {
	if open, _ := p.in.Token(); open != json.Delim('{') {
		return nil, fmt.Errorf("%s is not an object; %s", what, rowShape)
	}
	names := map[string]bool{}
	for p.in.More() {
		token, _ := p.in.Token() // The line is valid JSON, so this is a name.
		name, _ := token.(string)
		if names[name] {
			return nil, fmt.Errorf("%s has %s twice; keep one", what, printable.Brief(name))
		}
		names[name] = true
		if err := member(name); err != nil {
			return nil, err
		}
	}
	_, err := p.in.Token()
	return names, err
}

func (p *rowParser) bytes() (string, error) {
	var raw json.RawMessage
	if err := p.in.Decode(&raw); err != nil {
		return "", err
	}
	var b printable.Bytes
	if err := b.UnmarshalJSON(raw); err != nil {
		return "", fmt.Errorf("%w, not %.40s", err, raw)
	}
	if raw[0] == '{' {
		var fields map[string]json.RawMessage
		if json.Unmarshal(raw, &fields) != nil || len(fields) != 1 {
			return "", errors.New(`{"base64":"..."} takes no other field`)
		}
	}
	return string(b), nil
}

func (p *rowParser) attr(name string) error {
	value, err := p.bytes()
	if err != nil {
		return within("attribute "+printable.Brief(name), err)
	}
	p.cells = append(p.cells, wire.Cell{Attr: name, Value: []byte(value)})
	return nil
}

func (p *rowParser) binaryAttrs() error {
	misshapen := errors.New(`"binary_attrs" must be a list of {"name":...,"value":...}`)
	if open, _ := p.in.Token(); open != json.Delim('[') {
		return misshapen
	}
	for p.in.More() {
		pair := map[string]string{}
		fields, err := p.object(`an item of "binary_attrs"`, func(field string) (err error) {
			pair[field], err = p.bytes()
			return within(`"binary_attrs"`, err)
		})
		if err != nil {
			return err
		}
		if len(fields) != 2 || !fields["name"] || !fields["value"] {
			return misshapen
		}
		p.cells = append(p.cells, wire.Cell{Attr: pair["name"], Value: []byte(pair["value"])})
	}
	_, err := p.in.Token()
	return err
}

// escape matches a surrogate pair, a surrogate alone (the submatch), or the start
// of any other escape.
var escape = regexp.MustCompile(`(?i)\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f]..)|.)`)

// halfCharacter finds an escape that encoding/json would replace with U+FFFD.
func halfCharacter(line []byte) []byte {
	if !bytes.Contains(line, []byte(`\ud`)) && !bytes.Contains(line, []byte(`\uD`)) {
		return nil
	}
	for {
		at := escape.FindSubmatchIndex(line)
		if at == nil {
			return nil
		}
		if at[2] >= 0 {
			return line[at[0]:at[1]]
		}
		line = line[at[1]:]
	}
}
