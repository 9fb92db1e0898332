// Package e2e tests the sattorrent binary from outside, on the lab's emulated networks. The tests need root, and
// skip under -short. Start at rig_test.go, which has the helpers that they share.
package e2e
