// Package faults puts the whole system through seeded faults. It stands apart from e2e,
// since its build of the program would take a good part of that package's time limit.
package faults
