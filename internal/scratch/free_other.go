//go:build !openbsd

package scratch

import "golang.org/x/sys/unix"

func available(fs *unix.Statfs_t) int64 {
	return int64(fs.Bavail) * int64(fs.Bsize) //nolint:unconvert // the fields' types differ between systems
}
