package monitor

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	groupsPerPage = 100
	// The page shows a survey up to pageMaxAge old at once, and polls for the next.
	pageMaxAge   = 8 * time.Second
	pagePatience = 3 * time.Second
	// recentSeconds is how many samples the figures above the chart average.
	recentSeconds = 3
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string

	pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
		"css": func() template.CSS { return template.CSS(pageCSS) },
		"js":  func() template.JS { return template.JS(pageJS) },
	}).Parse(pageHTML))

	// contentPolicy admits the page's own style and script, and nothing else.
	contentPolicy = fmt.Sprintf("default-src 'none'; style-src %s; script-src %s; connect-src 'self'; img-src data:; "+
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'", hashSource(pageCSS), hashSource(pageJS))
)

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// page is what the template shows.
type page struct {
	Cluster, Local, Summary, WAN, Level string
	// Health is good, warn or bad.
	Health          string
	Commits, Aborts string
	Chart           chart
	Sites           []siteRow
	Groups          groupList
}

type siteRow struct {
	Name, Address, Problem, Lag string
	Led                         int
	Supports                    wire.Level
	Peers                       []peerCell
}

type peerCell struct {
	Site, RTT string
	Lost      bool
}

// groupList is one page of the groups whose names contain Filter.
type groupList struct {
	Filter string
	Rows   []groupRow
	// First and Last count from 1, among those that Match.
	First, Last, Match int
	// Previous and Next are page numbers, or 0.
	Previous, Next int
}

type groupRow struct {
	admin.GroupStatus
	Name, Lagging string
}

// chart holds two SVG polylines in a box of rateSeconds by 100.
type chart struct {
	Top, Commits, Aborts string
	Width                int
}

func (m *Monitor) servePage(w http.ResponseWriter, r *http.Request) {
	found := m.survey.look(r.Context(), pageMaxAge, pagePatience)
	history := m.rates.history()
	number, _ := strconv.Atoi(r.FormValue("page")) // anything else means the first
	p := page{
		Cluster: m.survey.config.Load().ID, Chart: draw(history), Sites: found.siteRows(),
		Groups: listGroups(found.userGroups(), r.FormValue("group"), number),
	}
	p.Health, p.Summary = found.summary()
	p.Level = found.level()
	var local []string
	for _, service := range m.running() {
		local = append(local, service.Site())
	}
	p.Local = strings.Join(local, ", ")
	for _, service := range found.Services {
		if service.Info != nil && p.WAN == "" {
			p.WAN = service.Info.WAN
		}
	}
	var mean rate
	recent := history[max(0, len(history)-recentSeconds):]
	for _, sample := range recent {
		mean.commits += sample.commits / float64(len(recent))
		mean.aborts += sample.aborts / float64(len(recent))
	}
	p.Commits, p.Aborts = formatRate(mean.commits), formatRate(mean.aborts)

	var text bytes.Buffer
	if err := pageTemplate.Execute(&text, p); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = text.WriteTo(w) // the reader has gone
}

func (f *finding) summary() (health, text string) {
	text = fmt.Sprintf("%d of %d sites vote", f.Voting(), len(f.Members.Members))
	switch {
	case f.at.IsZero():
		return "warn", "Asking the sites"
	case f.Members.Epoch == 0:
		return "warn", "The cluster has not formed"
	case !f.Majority():
		return "bad", text + ": nothing can commit"
	case f.Voting() < len(f.Members.Members):
		return "warn", text
	}
	return "good", text
}

func (f *finding) level() string {
	switch {
	case f.Members.Epoch == 0:
		return ""
	case f.CanUpgrade():
		return fmt.Sprintf("level %d (paxoscp upgrade can raise it to %d)", f.Level.Reached(), f.NextLevel())
	}
	return fmt.Sprintf("level %d", f.Level.Reached())
}

func (f *finding) siteRows() []siteRow {
	_, led := f.led()
	rows := make([]siteRow, len(f.Services))
	for i, service := range f.Services {
		rows[i] = siteRow{Name: service.Site, Address: service.Addr, Problem: printable.Line(service.Problem), Led: led[service.Site], Lag: "–"}
		if service.Info == nil {
			continue
		}
		rows[i].Supports = service.Supports()
		rows[i].Lag = strconv.FormatUint(service.Lag, 10)
		for _, peer := range service.Info.Peers {
			rows[i].Peers = append(rows[i].Peers, peerCell{peer.Site, fmt.Sprintf("%.1f ms", peer.RTT.Seconds()*1000), !reaches(peer)})
		}
	}
	return rows
}

func listGroups(all []admin.GroupStatus, filter string, number int) groupList {
	matching := all
	if filter != "" {
		matching = slices.DeleteFunc(slices.Clone(all), func(g admin.GroupStatus) bool { return !strings.Contains(string(g.Group), filter) })
	}
	pages := max(1, (len(matching)+groupsPerPage-1)/groupsPerPage)
	number = min(max(number, 1), pages)
	list := groupList{Filter: filter, Match: len(matching), Previous: number - 1}
	list.First, list.Last = (number-1)*groupsPerPage+1, min(number*groupsPerPage, len(matching))
	if number < pages {
		list.Next = number + 1
	}
	for _, group := range matching[list.First-1 : list.Last] {
		var lagging []string
		for _, site := range slices.Sorted(maps.Keys(group.Behind)) {
			lagging = append(lagging, fmt.Sprintf("%s by %d", site, group.Behind[site]))
		}
		list.Rows = append(list.Rows, groupRow{group, admin.GroupName(group.Group), strings.Join(lagging, ", ")})
	}
	return list
}

func draw(history []rate) chart {
	highest := 1.0
	for _, sample := range history {
		highest = max(highest, sample.commits, sample.aborts)
	}
	// The scale ends at a figure with one digit, so that it seldom jumps.
	unit := math.Pow(10, math.Floor(math.Log10(highest)))
	top := math.Ceil(highest/unit) * unit
	var commits, aborts strings.Builder
	for i, sample := range history {
		x := rateSeconds - len(history) + i
		fmt.Fprintf(&commits, "%d,%.1f ", x, 100-100*sample.commits/top)
		fmt.Fprintf(&aborts, "%d,%.1f ", x, 100-100*sample.aborts/top)
	}
	return chart{Top: fmt.Sprintf("%.0f", top), Commits: commits.String(), Aborts: aborts.String(), Width: rateSeconds - 1}
}

func formatRate(perSecond float64) string {
	if perSecond > 0 && perSecond < 10 {
		return fmt.Sprintf("%.1f", perSecond)
	}
	return fmt.Sprintf("%.0f", perSecond)
}
