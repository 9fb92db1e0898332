// Package deb builds the Debian package, and tests its contents and the other files under deploy/.
// Start at package_test.go.
package deb
