package hbase

import (
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
)

// ErrBadURL is wrapped by the error for a URL that does not have the right form.
var ErrBadURL = errors.New("bad HBase URL")

// Lengths are checked apart, since a counted repeat of all letters compiles to megabytes.
var (
	namespacePattern = regexp.MustCompile(`^[\pL\p{Nd}_]+$`)
	tablePattern     = regexp.MustCompile(`^[\pL\p{Nd}_][\pL\p{Nd}_.-]*$`)
	hostPattern      = regexp.MustCompile(`^[\w.:%-]{1,255}$`)
	znodePattern     = regexp.MustCompile(`^(/[\w.-]+)+$`)
)

func isNamespace(s string) bool {
	return namespacePattern.MatchString(s) && utf8.RuneCountInString(s) <= 128
}

func isTableName(s string) bool {
	return tablePattern.MatchString(s) && utf8.RuneCountInString(s) <= 255
}

// location is a parsed URL: hbase://ZK1[:PORT],ZK2/PATH[?znode=/PARENT].
type location struct {
	zooKeepers []string
	znode      string
	path       string
}

func parseURL(url string) (location, error) {
	rest, ok := strings.CutPrefix(url, "hbase://")
	if !ok {
		return location{}, errors.New("it does not begin with hbase://")
	}
	l := location{znode: "/hbase"}
	rest, query, hasQuery := strings.Cut(rest, "?")
	if hasQuery {
		if l.znode, ok = strings.CutPrefix(query, "znode="); !ok || !znodePattern.MatchString(l.znode) {
			return l, errors.New("the only option is ?znode=/PATH")
		}
	}
	hosts, path, _ := strings.Cut(rest, "/")
	l.path = strings.TrimSuffix(path, "/")
	for server := range strings.SplitSeq(hosts, ",") {
		addr := server
		if !strings.Contains(server, ":") || strings.HasSuffix(server, "]") {
			addr += ":2181"
		}
		host, port, _ := net.SplitHostPort(addr)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || !hostPattern.MatchString(host) {
			return l, fmt.Errorf("%q is not a ZooKeeper's HOST or HOST:PORT", server)
		}
		l.zooKeepers = append(l.zooKeepers, addr)
	}
	return l, nil
}

func parseStoreURL(url string) (location, error) {
	l, err := parseURL(url)
	switch {
	case err != nil:
	case l.path == "":
		err = errors.New("it names no namespace")
	case !isNamespace(l.path):
		err = errors.New("a namespace has up to 128 letters, digits and underscores")
	case l.path == "hbase":
		err = errors.New("that namespace is HBase's own")
	default:
		return l, nil
	}
	return l, fmt.Errorf("%w %q: %w; write hbase://ZK1[:PORT],ZK2/NAMESPACE", ErrBadURL, url, err)
}

func parseTableURL(url string) (location, rpc.TableName, error) {
	l, err := parseURL(url)
	table := rpc.TableName{Namespace: "default", Name: l.path}
	if namespace, name, ok := strings.Cut(l.path, ":"); ok {
		table = rpc.TableName{Namespace: namespace, Name: name}
	}
	switch {
	case err != nil:
	case l.path == "":
		err = errors.New("it names no table")
	case !isNamespace(table.Namespace) || !isTableName(table.Name):
		err = fmt.Errorf("%q is not a table's name", l.path)
	case table.Namespace == "hbase":
		err = errors.New("that namespace is HBase's own")
	default:
		return l, table, nil
	}
	return l, table, fmt.Errorf("%w %q: %w; write hbase://ZK1[:PORT],ZK2/[NAMESPACE:]TABLE", ErrBadURL, url, err)
}

func (l location) connect(log logrus.FieldLogger, dial rpc.Dialer) client {
	return rpc.New(rpc.Config{ZooKeepers: l.zooKeepers, Znode: l.znode, Dial: dial, Log: log})
}

func orDiscard(log logrus.FieldLogger) logrus.FieldLogger {
	if log != nil {
		return log
	}
	quiet := logrus.New()
	quiet.SetOutput(io.Discard)
	return quiet
}
