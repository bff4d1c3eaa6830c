package web

import (
	"errors"
	"testing"
)

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{
		"7480": "127.0.0.1:7480", ":7480": "127.0.0.1:7480", "0.0.0.0:7480": "0.0.0.0:7480", "[::1]:0": "[::1]:0",
		"": "", "localhost": "", "70000": "", "-1": "", "a:b": "", "http://a:7480": "",
	} {
		if got, err := ParseAddress(text); got != want || errors.Is(err, ErrBadAddress) != (want == "") {
			t.Errorf("%q gives %q, %v; want %q", text, got, err, want)
		}
	}
}
