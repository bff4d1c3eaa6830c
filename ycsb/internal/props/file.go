package props

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"

	"github.com/magiconair/properties"

	"github.com/paxoscp/paxoscp/internal/textfile"
)

const maxFile = 1 << 20

// ReadFile adds the properties of a Java property file. They replace earlier ones.
func (s *Set) ReadFile(path string) error {
	name := Show(path)
	data, err := ReadBounded(path)
	if err != nil {
		return invalid("cannot read the property file %s: %v", name, err)
	}
	text, err := textfile.DecodeLatin1Fallback(data)
	if bad := new(textfile.EncodingError); errors.As(err, &bad) {
		return invalid("%s:%d: %s", name, bad.Line, bad.Problem)
	} else if err != nil {
		return invalid("%s: %v", name, err)
	}
	lines := logicalLines(text)
	if len(lines) == 0 {
		return invalid("%s sets no property; write one NAME=VALUE on each line", name)
	}
	seen := map[string]int{}
	for _, l := range lines {
		origin := fmt.Sprintf("%s:%d", name, l.number)
		// The library knows the escapes, but not the line that a property came from.
		loader := properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}
		parsed, err := loader.LoadBytes([]byte(l.text + "\n"))
		if err != nil || parsed.Len() != 1 {
			return invalid(`%s: cannot read %s; write NAME=VALUE, with \\ for a backslash`, origin, Show(l.text))
		}
		key := parsed.Keys()[0]
		if err := s.Put(origin, key, parsed.GetString(key, "")); err != nil {
			return err
		}
		if first, again := seen[key]; again && specs[key].check != nil {
			s.warn("%s: %s replaces the value on line %d", origin, key, first)
		}
		seen[key] = l.number
	}
	return nil
}

// ReadBounded reads a small file. Its errors leave naming the path to the caller.
func ReadBounded(path string) (_ []byte, err error) {
	defer func() {
		if failed := new(fs.PathError); errors.As(err, &failed) {
			err = failed.Err
		}
	}()
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if len(data) > maxFile {
		return nil, errors.New("it is larger than 1 MiB")
	}
	return data, err
}

type line struct {
	number int
	text   string
}

// logicalLines drops comments and joins the lines that end in a backslash.
func logicalLines(text string) []line {
	var lines []line
	continued := false
	for i, raw := range strings.Split(text, "\n") {
		raw = trim(raw)
		if !continued {
			if raw == "" || raw[0] == '#' || raw[0] == '!' {
				continue
			}
			lines = append(lines, line{number: i + 1})
		}
		continued = (len(raw)-len(strings.TrimRight(raw, `\`)))%2 == 1
		if continued {
			raw = raw[:len(raw)-1]
		}
		lines[len(lines)-1].text += raw
	}
	return lines
}

// trim also removes what cannot be seen, such as the byte-order mark that joining
// two files leaves in the middle.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}
