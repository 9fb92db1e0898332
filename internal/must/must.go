// Package must turns errors into panics, to shorten the steps of a test that only set it up. Only tests may use it.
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
