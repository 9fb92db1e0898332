// Package must shortens the steps of a test that are not what it tests. It is for tests alone.
package must

// Get returns v, and panics on an error.
func Get[T any](v T, err error) T {
	Do(err)
	return v
}

// Do panics on an error.
func Do(err error) {
	if err != nil {
		panic(err)
	}
}
