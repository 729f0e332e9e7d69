//go:build !linux

package buffers

func preferHugePages[T byte | uint32]([]T) {}
