package torrentfile

import (
	"fmt"
	"strings"
	"testing"
)

func TestMagnetsAsPeoplePasteThem(t *testing.T) {
	const (
		hash = "b7760aa178932030c847dcdf8eaebf560a1bd16c"
		long = hash + "000000000000000000000001"
		b32  = "W53AVILYSMQDBSCH3TPY5LV7KYFBXULM"
	)
	for _, text := range []string{
		hash, strings.ToUpper(hash), b32, strings.ToLower(b32), long, " <magnet:?xt=urn:btih:" + hash + ">\r\n",
		"MAGNET:?XT=URN:BTIH:" + b32,
		"magnet:?dn=100%;x&amp;xt.1=urn%3Abtih%3A" + hash,
		"magnet:?xt=urn:btmh:1220" + long,
	} {
		if m, err := ParseMagnet(text); !IsMagnet(text) || err != nil || fmt.Sprint(m.Hashes) != "["+hash+"]" {
			t.Errorf("%q: %v, %v", text, m.Hashes, err)
		}
	}
	m, _ := ParseMagnet("magnet:?xt=urn:btih:" + hash +
		"&dn=a+b%21&tr=udp%3A%2F%2Ft%3A1&tr.2=http://u/a&tr=%1b&x.pe=[::1]:2&so=0,2-3&ws=http://w/")
	got := fmt.Sprintln(m.Name, m.Trackers, m.Peers, m.Only, m.WebSeeds)
	if got != "a b! [udp://t:1 http://u/a] [[::1]:2] 0,2-3 [http://w/]\n" {
		t.Error(got)
	}
	for text, want := range map[string]string{
		"magnet:?dn=x":                    "quotes",
		"magnet:?xt=urn:btih:" + hash[1:]: "40 or 64",
		"magnet:?xt=urn:btih:" + hash + "&xt=urn:btih:" + long[24:]: "more than one",
	} {
		if _, err := ParseMagnet(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func FuzzParseMagnet(f *testing.F) {
	f.Add("magnet:?xt=urn:btih:W53AVILYSMQDBSCH3TPY5LV7KYFBXULM&dn=a&tr=b")
	f.Fuzz(func(t *testing.T, text string) {
		if m, err := ParseMagnet(text); err == nil && (len(m.Hashes) == 0 || len(m.Hashes) > 2) {
			t.Error(m.Hashes)
		}
	})
}
