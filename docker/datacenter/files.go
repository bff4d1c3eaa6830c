package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
)

// files is the volume that holds the cluster file, its key, the host's version of the file,
// and the API's certificate.
type files struct {
	path string
	// sites lists NAME=PORT, with the port that is published on the host. A name starts with its region.
	sites string
}

func (f files) beside(name string) string { return filepath.Join(filepath.Dir(f.path), name) }

func (f files) parseSites() (inside, published []cluster.Site, err error) {
	for field := range strings.FieldsSeq(f.sites) {
		site, err := cluster.ParseSite(strings.Replace(field, "=", "=127.0.0.1:", 1))
		if err != nil {
			return nil, nil, fmt.Errorf("SITES must list NAME=PORT: %w", err)
		}
		published = append(published, site)
		inside = append(inside, cluster.Site{Name: site.Name, Addresses: []string{serviceHost(site.Name) + ":7400"}})
	}
	return inside, published, nil
}

func serviceHost(site string) string { return "service-" + site }

func paperLinks(sites []cluster.Site) ([]cluster.Link, error) {
	var regions []byte
	for _, site := range sites {
		regions = append(regions, site.Name[0])
	}
	return cluster.PaperWAN(string(regions), sites)
}

func names(sites []cluster.Site) string {
	var list []string
	for _, site := range sites {
		list = append(list, site.Name)
	}
	return strings.Join(list, ", ")
}

// setup runs at every start, and keeps the cluster's id, key, links and certificate once they exist.
func (f files) setup() error {
	sites, _, err := f.parseSites()
	if err != nil {
		return err
	}
	if _, err := os.Stat(f.path); errors.Is(err, fs.ErrNotExist) {
		config := cluster.New(sites)
		if config.WAN, err = paperLinks(sites); err != nil {
			return err
		}
		// A key without a cluster file is from a first start that was cut short.
		_ = os.Remove(cluster.KeyPath(f.path))
		if err := cluster.Create(f.path, config); err != nil {
			return err
		}
	}
	config, err := cluster.Load(f.path)
	if err != nil {
		return err
	}
	if names(config.Sites) != names(sites) {
		return fmt.Errorf("this project's volumes hold the sites %s, not %s; give each variant its own project with -p",
			names(config.Sites), names(sites))
	}
	if err := f.ensureCertificate(sites, time.Now()); err != nil {
		return err
	}
	return f.writeHostFile()
}

// writeHostFile copies the cluster file to host.yaml, with the published addresses.
func (f files) writeHostFile() error {
	_, published, err := f.parseSites()
	if err != nil {
		return err
	}
	text, err := os.ReadFile(f.path)
	if err != nil {
		return err
	}
	host := f.beside("host.yaml")
	if err := os.WriteFile(host, text, 0o644); err != nil {
		return err
	}
	return cluster.SetSites(host, published)
}

func (f files) resetLinks() error {
	config, err := cluster.Load(f.path)
	if err != nil {
		return err
	}
	links, err := paperLinks(config.Sites)
	if err != nil {
		return err
	}
	return f.setLinks(links)
}

// changeLink keeps the settings that are not named.
func (f files) changeLink(a, b string, settings []string) error {
	config, err := cluster.Load(f.path)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(config.WAN, func(l cluster.Link) bool { return l.A == a && l.B == b || l.A == b && l.B == a })
	if i < 0 {
		return fmt.Errorf("there is no link between %q and %q; name two of %s", a, b, names(config.Sites))
	}
	for _, setting := range settings {
		switch name, value, _ := strings.Cut(setting, "="); name {
		case "rtt":
			config.WAN[i].RTT, err = time.ParseDuration(value)
		case "jitter":
			config.WAN[i].Jitter, err = time.ParseDuration(value)
		case "loss":
			config.WAN[i].Loss, err = strconv.ParseFloat(value, 64)
		default:
			err = errors.ErrUnsupported
		}
		if err != nil {
			return fmt.Errorf("%q is not a setting of a link; write one like rtt=200ms, jitter=5ms or loss=0.1", setting)
		}
	}
	return f.setLinks(config.WAN)
}

func (f files) setLinks(links []cluster.Link) error {
	if err := cluster.SetWAN(f.path, links); err != nil {
		return err
	}
	return f.writeHostFile()
}
