// Package deb builds the Debian package, and tests what is in it and in deploy.
package deb
