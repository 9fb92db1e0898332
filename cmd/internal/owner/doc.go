// Package owner keeps a service's state the service's own when root runs a command on it. It imports only leaves.
package owner
