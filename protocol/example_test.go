package protocol_test

import (
	"fmt"
	"net/url"

	"github.com/sattorrent/sattorrent/protocol"
)

func ExampleRequest() {
	request := protocol.Request{Port: 6881, Left: 1000, Event: protocol.Started, Dish: true}
	query, err := url.ParseQuery(request.Query())
	fmt.Println(query.Get("event"), query.Get("left"), query.Get("dish"), err)
	// Output: started 1000 1 <nil>
}
