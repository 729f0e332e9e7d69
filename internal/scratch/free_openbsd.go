package scratch

import "golang.org/x/sys/unix"

func available(fs *unix.Statfs_t) int64 { return fs.F_bavail * int64(fs.F_bsize) }
