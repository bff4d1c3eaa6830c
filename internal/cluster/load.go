package cluster

import (
	"errors"
	"io"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// Load reads and validates the cluster file at path and its key file, and fills in defaults.
func Load(path string) (Config, error) {
	doc, err := readDocument(path)
	if err != nil {
		return Config{}, err
	}
	keys, err := readKeyFile(doc.keyPath())
	if err != nil {
		return Config{}, err
	}
	doc.config.Keys = keys.keys
	return doc.config.Check()
}

// document is a parsed cluster file. Its readers keep the first error and
// return zero values after it, so that they read like the format.
type document struct {
	path    string
	tree    yaml.Node
	config  Config // without keys or defaults
	keyFile string
	lines   map[field]int
	err     error
}

func (d *document) keyPath() string {
	if filepath.IsAbs(d.keyFile) {
		return d.keyFile
	}
	return filepath.Join(filepath.Dir(d.path), d.keyFile)
}

var errNoPath = invalid("", "the path of the cluster file is empty; name one, such as cluster.yaml")

func readDocument(path string) (*document, error) {
	if path == "" {
		return nil, errNoPath
	}
	text, err := readText(path, "cluster file", "run `paxoscp init` to make one, or give its path with --config")
	if err != nil {
		return nil, err
	}
	return parseDocument(path, text)
}

func parseDocument(file, text string) (*document, error) {
	d := &document{path: file, lines: map[field]int{}}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	if err := decoder.Decode(&d.tree); errors.Is(err, io.EOF) {
		return nil, invalidAt(file, 0, "the cluster file is empty; remove it and run `paxoscp init`")
	} else if err != nil {
		return nil, syntaxError(file, text, err)
	}
	for {
		var extra yaml.Node
		if err := decoder.Decode(&extra); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, syntaxError(file, text, err)
		} else if !isNull(extra.Content[0]) {
			return nil, invalidAt(file, extra.Line, "a second YAML document starts here; keep one cluster per file")
		}
	}
	d.readRoot()
	if d.err != nil {
		return nil, d.err
	}
	if err := d.config.checkFile(); err != nil {
		err.file = file
		for at := string(err.field); at != "." && err.line == 0; at = path.Dir(at) {
			err.line = d.lines[field(at)]
		}
		return nil, err
	}
	return d, nil
}

var (
	yamlErrorPattern = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	tabPattern       = regexp.MustCompile(`^ *\t\s*[^\s#]`)
	oddSpacePattern  = regexp.MustCompile(`^[^#]*[\x{a0}\x{202f}]`)
	bareIPv6Pattern  = regexp.MustCompile(`^[^#"']*\[[0-9A-Fa-f:.]+(%\w+)?\]:\d`)
)

func syntaxError(file, text string, err error) error {
	// The parser's own words for the commonest slips do not lead to the fix.
	for i, line := range strings.Split(text, "\n") {
		switch {
		case tabPattern.MatchString(line):
			return invalidAt(file, i+1, "the line is indented with a tab; use spaces")
		case strings.HasPrefix(line, "```"):
			return invalidAt(file, i+1, "the line is a Markdown code fence; remove it and its partner")
		case oddSpacePattern.MatchString(line):
			return invalidAt(file, i+1, "the line has a no-break space, as in text copied from a web page; retype its spaces")
		case bareIPv6Pattern.MatchString(line):
			return invalidAt(file, i+1, `YAML reads [ as a list; put an IPv6 address in quotes, like "[::1]:7400"`)
		}
	}
	match := yamlErrorPattern.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(match[1])
	return invalidAt(file, line, "this is not YAML (%.200s); check the indentation, colons and quotes here and just below", match[2])
}

func (d *document) readRoot() {
	root := d.mapping(d.tree.Content[0], "", "the cluster file", "cluster", "key_file", "sites", "timeout", "history", "wan")
	root.require("cluster", "cluster: ID, the same at every site")
	root.require("key_file", "key_file: cluster.key")
	root.require("sites", "sites: with a name and an address for each")
	d.config.ID = root.text("cluster")
	d.keyFile = root.text("key_file")
	if _, isKey := parseKey(d.keyFile); isKey || d.keyFile == "" {
		d.fail(root.values["key_file"], "key_file must be a path; put the key in a file such as cluster.key and name that")
	}
	d.config.Timeout = root.positiveDuration("timeout", "2s")
	d.config.History = root.positiveDuration("history", "10m")
	for i, n := range root.list("sites") {
		d.config.Sites = append(d.config.Sites, d.readSite(n, field("sites").item(i)))
	}
	for i, n := range root.list("wan") {
		d.config.WAN = append(d.config.WAN, d.readLink(n, field("wan").item(i)))
	}
}

func (d *document) readSite(n *yaml.Node, at field) Site {
	m := d.mapping(n, at, "a site", "name", "address", "addresses")
	m.require("name", "name: NAME")
	site := Site{Name: m.text("name"), Addresses: m.texts("addresses")}
	one := m.values["address"]
	switch {
	case m.values["addresses"] == nil:
		m.require("address", "address: HOST:PORT")
		site.Addresses = []string{m.text("address")}
		d.lines[at.key("addresses")] = d.lines[at.key("address")]
	case one != nil:
		d.fail(one, "the site has both address and addresses; list them all under addresses")
	}
	return site
}

func (d *document) readLink(n *yaml.Node, at field) Link {
	m := d.mapping(n, at, "a link", "between", "rtt", "jitter", "loss")
	m.require("between", "between: [a, b]")
	m.require("rtt", "rtt: 90ms")
	link := Link{RTT: m.duration("rtt", "90ms"), Jitter: m.duration("jitter", "5ms")}
	if ends := m.texts("between"); len(ends) == 2 {
		link.A, link.B = ends[0], ends[1]
	} else {
		d.fail(m.values["between"], "between names %d sites; name two, like [a, b]", len(ends))
	}
	if n := m.values["loss"]; n != nil {
		var err error
		if link.Loss, err = strconv.ParseFloat(m.text("loss"), 64); err != nil {
			d.fail(n, "loss %s is not a number; use a share from 0 to 1, such as 0.05 for 5%%", quote(n.Value))
		}
	}
	return link
}

func (d *document) fail(n *yaml.Node, format string, args ...any) {
	if d.err == nil {
		d.err = invalidAt(d.path, n.Line, format, args...)
	}
}

// mapping is a YAML mapping with known keys. A key with no value counts as absent.
type mapping struct {
	doc    *document
	node   *yaml.Node
	at     field
	what   string
	values map[string]*yaml.Node
}

func (d *document) mapping(n *yaml.Node, at field, what string, known ...string) mapping {
	n = resolve(n)
	m := mapping{doc: d, node: n, at: at, what: what, values: map[string]*yaml.Node{}}
	if n.Kind != yaml.MappingNode {
		d.fail(n, "%s must be lines of `key: value`, with a space after the colon; its keys are %s", what, strings.Join(known, ", "))
	}
	for i := 0; d.err == nil && i < len(n.Content); i += 2 {
		key, value := resolve(n.Content[i]), resolve(n.Content[i+1])
		if !slices.Contains(known, key.Value) {
			fix := "use one of: " + strings.Join(known, ", ")
			if near := nearest(key.Value, known); near != "" {
				fix = "did you mean " + near + "?"
			}
			d.fail(key, "unknown key %s in %s; %s", quote(key.Value), what, fix)
		} else if first, seen := d.lines[at.key(key.Value)]; seen {
			d.fail(key, "%s is already set on line %d; keep one", key.Value, first)
		}
		d.lines[at.key(key.Value)] = key.Line
		if !isNull(value) {
			m.values[key.Value] = value
		}
	}
	return m
}

func (m mapping) require(key, example string) {
	if m.values[key] == nil {
		m.doc.fail(m.node, "%s has no %s; add %s", m.what, key, example)
	}
}

func (m mapping) text(key string) string {
	n := m.values[key]
	if n == nil {
		return ""
	}
	if n.Kind != yaml.ScalarNode {
		fix := "write one, in quotes if it has brackets"
		if key == "address" {
			fix = "use addresses for several"
		}
		m.doc.fail(n, "%s takes a single value; %s", key, fix)
	}
	return strings.TrimSpace(n.Value)
}

func (m mapping) list(key string) []*yaml.Node {
	n := m.values[key]
	if n == nil {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		m.doc.fail(n, "%s must be a list; start each item with \"- \" or write [one, two]", key)
		return nil
	}
	for i, item := range n.Content {
		m.doc.lines[m.at.key(key).item(i)] = item.Line
	}
	return n.Content
}

func (m mapping) texts(key string) []string {
	var texts []string
	for _, n := range m.list(key) {
		if n = resolve(n); n.Kind != yaml.ScalarNode {
			m.doc.fail(n, "each item of %s must be a single value; put it in quotes", key)
		}
		texts = append(texts, strings.TrimSpace(n.Value))
	}
	return texts
}

func (m mapping) duration(key, example string) time.Duration {
	n := m.values[key]
	if n == nil {
		return 0
	}
	text := m.text(key)
	value, err := time.ParseDuration(text)
	if err != nil {
		cause := "is not a duration"
		if _, err := strconv.ParseFloat(text, 64); err == nil {
			cause = "has no unit"
		}
		m.doc.fail(n, "%s %s %s; write a number with ms, s, m or h, such as %s", key, quote(text), cause, example)
	}
	return value
}

// positiveDuration refuses zero, which a [Config] would silently take for the default.
func (m mapping) positiveDuration(key, example string) time.Duration {
	value := m.duration(key, example)
	if n := m.values[key]; n != nil && value == 0 {
		m.doc.fail(n, "%s is zero; use a longer one, or remove it to get %s", key, example)
	}
	return value
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }
