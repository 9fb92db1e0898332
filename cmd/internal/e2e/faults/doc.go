// Package faults runs the whole system through random faults, drawn from a seed. It is separate from e2e, because
// it needs a build of its own, which would use much of that package's time limit.
package faults
