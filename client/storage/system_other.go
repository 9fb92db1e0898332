//go:build !linux

package storage

import (
	"errors"
	"os"
)

func setTime(*os.File, int64) error { return errors.ErrUnsupported }

func isHole(*os.File, int64, int64) bool { return false }
