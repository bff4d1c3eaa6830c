package cluster

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Bounds that keep the work per datagram and per request small.
const (
	maxKeys      = 8
	maxAddresses = 32
)

var (
	idPattern   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$`)
	hostPattern = regexp.MustCompile(`^([A-Za-z0-9_][A-Za-z0-9_-]{0,62}\.)*[A-Za-z0-9_][A-Za-z0-9_-]{0,62}\.?$`)
	zonePattern = regexp.MustCompile(`^[A-Za-z0-9._-]*$`)
)

// New describes a new cluster of the given sites, with a random id and key.
func New(sites []Site) Config {
	var id [8]byte
	rand.Read(id[:])
	return Config{
		ID: hex.EncodeToString(id[:]), Keys: []Key{newKey()}, Sites: cloneSites(sites),
		Timeout: DefaultTimeout, History: DefaultHistory,
	}
}

// Check validates c and returns a copy, with defaults filled in, that shares no memory with it.
func (c Config) Check() (Config, error) {
	if err := cmp.Or(c.checkFile(), checkKeys(c.Keys)); err != nil {
		return Config{}, err
	}
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	c.History = cmp.Or(c.History, DefaultHistory)
	c.Keys = slices.Clone(c.Keys)
	c.Sites = cloneSites(c.Sites)
	c.WAN = slices.Clone(c.WAN)
	return c, nil
}

// Site returns the site of that name.
func (c Config) Site(name string) (Site, error) {
	if i := siteIndex(c.Sites, name); i >= 0 {
		return c.Sites[i], nil
	}
	return Site{}, invalid("", "the cluster has no site %s; use one of: %s", quote(name), siteNames(c.Sites))
}

// ParseSite reads NAME=HOST:PORT[,HOST:PORT]...
func ParseSite(text string) (Site, error) {
	name, list, ok := strings.Cut(text, "=")
	if !ok {
		return Site{}, invalid("", "%s is not a site; write NAME=HOST:PORT, such as a=10.0.0.1:7400", quote(text))
	}
	site := Site{Name: strings.TrimSpace(name)}
	for address := range strings.SplitSeq(list, ",") {
		site.Addresses = append(site.Addresses, strings.TrimSpace(address))
	}
	if err := checkSites([]Site{site}); err != nil {
		return Site{}, err
	}
	return site, nil
}

// checkFile validates the part of c that the cluster file holds.
func (c Config) checkFile() *inputError {
	switch {
	case !idPattern.MatchString(c.ID):
		return invalid("cluster", "%s is not a cluster id; use 1 to 64 letters, digits, '.', '-' or '_', starting with a letter or digit", quote(c.ID))
	case c.Timeout < 0:
		return invalid("timeout", "timeout %v is negative; use a duration such as 2s", c.Timeout)
	case c.History < 0:
		return invalid("history", "history %v is negative; use a duration such as 10m", c.History)
	}
	return cmp.Or(checkSites(c.Sites), checkLinks(c.WAN, c.Sites))
}

func checkKeys(keys []Key) *inputError {
	if len(keys) == 0 || len(keys) > maxKeys {
		return invalid("", "the cluster has %d keys; give it 1 to %d", len(keys), maxKeys)
	}
	for i, key := range keys {
		if key == (Key{}) {
			return invalid(field("keys").item(i), "key %d is all zeros; use 32 random bytes", i+1)
		}
		if first := slices.Index(keys, key); first < i {
			return invalid(field("keys").item(i), "key %d repeats key %d; remove one", i+1, first+1)
		}
	}
	return nil
}

func checkSites(sites []Site) *inputError {
	if len(sites) == 0 || len(sites) > MaxSites {
		return invalid("sites", "the cluster has %d sites; list 1 to %d", len(sites), MaxSites)
	}
	owners := map[string]string{}
	for i, site := range sites {
		at := field("sites").item(i)
		if !namePattern.MatchString(site.Name) {
			return invalid(at.key("name"), "%s is not a site name; use 1 to 32 letters, digits, '-' or '_', starting with a letter or digit", quote(site.Name))
		}
		// Names become folders, and some file systems ignore case.
		if slices.ContainsFunc(sites[:i], func(s Site) bool { return strings.EqualFold(s.Name, site.Name) }) {
			return invalid(at.key("name"), "site %s is listed twice; give each site its own name, or list several addresses under one", site.Name)
		}
		if n := len(site.Addresses); n == 0 || n > maxAddresses {
			return invalid(at, "site %s has %d addresses; give it 1 to %d, each HOST:PORT", site.Name, n, maxAddresses)
		}
		for j, address := range site.Addresses {
			at := at.key("addresses").item(j)
			canonical, problem := parseAddress(address)
			if problem != "" {
				return invalid(at, "address %s of site %s %s", quote(address), site.Name, problem)
			}
			if owner, taken := owners[canonical]; taken {
				return invalid(at, "address %s already belongs to site %s; give each service its own host or port", address, owner)
			}
			owners[canonical] = site.Name
		}
	}
	return nil
}

// parseAddress returns one spelling for all of an address's, or what is wrong with it.
func parseAddress(address string) (canonical, problem string) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil || host == "" {
		return "", "is not HOST:PORT; write it like 10.0.0.1:7400, db.example.com:7400 or [::1]:7400"
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 {
		return "", "has a bad port; use a number from 1 to 65535"
	}
	ip, err := netip.ParseAddr(host)
	switch {
	case err == nil && ip.Unmap().IsUnspecified():
		return "", "names no host; give the address at which the other sites reach it"
	case err == nil && zonePattern.MatchString(ip.Zone()):
		host = ip.Unmap().String()
	case len(host) > 253 || !hostPattern.MatchString(host) || strings.Trim(host, "0123456789.") == "":
		return "", "has a bad host; use a host name or an IP address"
	}
	return net.JoinHostPort(strings.ToLower(host), strconv.FormatUint(port, 10)), ""
}

func checkLinks(links []Link, sites []Site) *inputError {
	for i, link := range links {
		at := field("wan").item(i)
		for _, name := range []string{link.A, link.B} {
			if siteIndex(sites, name) < 0 {
				return invalid(at.key("between"), "a link names the unknown site %s; use two of: %s", quote(name), siteNames(sites))
			}
		}
		switch {
		case link.A == link.B:
			return invalid(at.key("between"), "a link joins site %s to itself; name two different sites", link.A)
		case slices.ContainsFunc(links[:i], link.samePair):
			return invalid(at.key("between"), "the link between %s and %s is listed twice; keep one, which serves both directions", link.A, link.B)
		case link.RTT < 0:
			return invalid(at.key("rtt"), "rtt %v is negative; use a duration such as 90ms", link.RTT)
		case link.Jitter < 0:
			return invalid(at.key("jitter"), "jitter %v is negative; use a duration such as 5ms", link.Jitter)
		case !(link.Loss >= 0 && link.Loss <= 1):
			return invalid(at.key("loss"), "loss %v is out of range; use a share from 0 to 1, such as 0.05 for 5%%", link.Loss)
		}
	}
	return nil
}

func (l Link) samePair(m Link) bool { return l.A == m.A && l.B == m.B || l.A == m.B && l.B == m.A }

func siteIndex(sites []Site, name string) int {
	return slices.IndexFunc(sites, func(s Site) bool { return s.Name == name })
}

func siteNames(sites []Site) string {
	names := make([]string, len(sites))
	for i, site := range sites {
		names[i] = site.Name
	}
	return strings.Join(names, ", ")
}

func cloneSites(sites []Site) []Site {
	sites = slices.Clone(sites)
	for i := range sites {
		sites[i].Addresses = slices.Clone(sites[i].Addresses)
	}
	return sites
}
