package storage

import "io/fs"

func linked(fs.FileInfo) bool { return false }
