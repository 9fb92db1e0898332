// Package e2e tests the sattorrent binary from outside, on the lab's networks.
package e2e
