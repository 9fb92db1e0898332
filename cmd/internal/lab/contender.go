package lab

import "context"

// A Contender is one way to deliver a file, to be run by Race.
type Contender struct {
	Name string

	available func(Scenario) error
	// prepare starts what the hosts expect to find running. It is not timed, and may be nil.
	prepare func(context.Context, *Trial) error
	// receive starts a host's program, or returns nil for a host that the contender cannot reach.
	receive func(*Trial, *Host) (*receiver, error)
	// send starts a sender that needs every receiver to be there first. It is timed, and may be nil.
	send func(context.Context, *Trial, []*receiver) error
}

// Available returns nil if the contender can run the scenario here, or says why not.
func (c Contender) Available(s Scenario) error { return c.available(s) }

// A receiver is the program that fetches one host's copy.
type receiver struct {
	*Process
	host    *Host
	done    string // matches the line that it prints when it has the file
	standIn bool   // it is a stock peer in place of the contender's own program, so its memory is not counted
}

func startReceiver(host *Host, done string, args ...string) (*receiver, error) {
	p, err := host.Start(args...)
	if err != nil {
		return nil, err
	}
	return &receiver{Process: p, host: host, done: done}, nil
}
