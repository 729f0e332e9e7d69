package scratch

import "golang.org/x/sys/unix"

// Free returns the bytes that an ordinary user can write under dir.
func Free(dir string) (int64, error) {
	var fs unix.Statfs_t
	err := unix.Statfs(dir, &fs)
	return available(&fs), err
}
