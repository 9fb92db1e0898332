// Package owner lets root run a command on a service's state without locking the service out of it. [Keep] gives
// the files that root creates there to the service's user. It imports only leaves.
package owner
