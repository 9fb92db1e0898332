package api_test

import (
	"encoding/json"
	"fmt"

	"github.com/sattorrent/sattorrent/tracker/api"
)

func ExampleStatus() {
	// This is part of what GET /api/v1/status answers.
	body := `{"torrents": [{"name": "maps", "counts": {"complete": 18, "stuck": 2}}]}`
	var status api.Status
	err := json.Unmarshal([]byte(body), &status)
	for _, t := range status.Torrents {
		fmt.Println(t.Name, t.Counts[api.Stuck], err)
	}
	// Output: maps 2 <nil>
}
