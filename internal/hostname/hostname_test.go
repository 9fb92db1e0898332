package hostname

import "testing"

func TestOnlyAddressesAndLocalhostAreOurOwn(t *testing.T) {
	for host, want := range map[string]bool{
		"127.0.0.1:80":              true,
		"[::1]:80":                  true,
		"10.0.0.1":                  true,
		"LocalHost.:80":             true,
		"":                          false,
		"example.test":              false,
		"localhost.example.test":    false,
		"127.0.0.1.example.test:80": false,
	} {
		if got := Own(host); got != want {
			t.Errorf("%q: got %v", host, got)
		}
	}
}
