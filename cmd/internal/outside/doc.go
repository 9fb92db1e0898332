// Package outside has no code. Its test builds and runs testdata/main.go as a module of its own, which can
// import only what any user of the library can.
package outside
