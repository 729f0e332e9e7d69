package buffers

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// preferHugePages asks for huge pages where the kernel gives them only on request.
func preferHugePages[T byte | uint32](s []T) {
	const hugePage = 2 << 20
	b := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), uintptr(cap(s))*unsafe.Sizeof(*new(T)))
	if len(b) >= hugePage {
		skip := -int(uintptr(unsafe.Pointer(&b[0]))) & (os.Getpagesize() - 1)
		_ = unix.Madvise(b[skip:], unix.MADV_HUGEPAGE) // It is only advice.
	}
}
