package config

import (
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestValuesReadAsPeopleTypeThem(t *testing.T) {
	t.Setenv("HOME", "/home/me")
	t.Setenv("USERPROFILE", "/home/me")
	for given, want := range map[string]string{
		"time=1h30m": "1h30m0s", "time=0": "0s", "time=2 days": "48h0m0s",
		"time=-1s": "negative", "time=30": "missing unit",
		"on=Yes": "true", "on=off": "false", "on=1": "true", "on=true ": "true", "on=maybe": "true or false",
		"port= 80": "80", "port=70000": "out of range", "port=no": "whole number",
		"dir=~": "/home/me", "dir=~/a b": "/home/me/a b", "dir=~x": "~x", "dir=./~": "./~",
		"dir=--on": "is a flag", "dir=--other": "--other",
		"text=~/a ": "~/a ", "text=yes": "yes",
		"peer=a:1, [::1]:2 b:3":                "[a:1,[::1]:2,b:3]",
		"url=http://a/x,y z,udp://b HTTPS://c": `["http://a/x,y z",udp://b,HTTPS://c]`,
	} {
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		flags.Duration("time", 0, "")
		flags.Bool("on", false, "")
		flags.Uint16("port", 0, "")
		flags.String("dir", "", "a `folder`")
		flags.String("text", "", "")
		flags.StringArray("peer", nil, "a `HOST:PORT`")
		flags.StringArray("url", nil, "a `URL`")
		key, value, _ := strings.Cut(given, "=")
		err := Set(flags, key, value)
		got := flags.Lookup(key).Value.String()
		right := got == want
		if err != nil {
			right = strings.Contains(err.Error(), want)
		}
		if !right {
			t.Errorf("%q: got %q, %v; want %q", given, got, err, want)
		}
	}
}
