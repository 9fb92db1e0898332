package main

import "testing"

func TestASitesFlagsAreChecked(t *testing.T) {
	workOnSet(t)
	const add = "add --no-dht set.torrent --dir data "
	wantAnswers(t, exitUsage, map[string]string{add + "--dht-node host:port": "--dht-node"})
	wantAnswers(t, 0, map[string]string{
		add + "--cache nowhere":               "nowhere",
		add + "--tracker http://127.0.0.1:9/": "http://127.0.0.1:9/announce",
	})
}
