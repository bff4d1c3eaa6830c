package clitest

import "regexp"

var apiLine = regexp.MustCompile(`msg="listening for the API" address="([^"]+)"`)

// APIAddress returns where a service listens that was started with "--api 0".
func (p *Process) APIAddress() string {
	p.t.Helper()
	p.await("the API's address", func() bool { return apiLine.MatchString(p.Stderr()) })
	return apiLine.FindStringSubmatch(p.Stderr())[1]
}
