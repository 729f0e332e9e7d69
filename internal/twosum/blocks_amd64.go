//go:build !purego

package twosum

import "golang.org/x/sys/cpu"

var available = cpu.X86.HasSSE41 && hasSHA()

func hasSHA() bool

// blocks advances the states by size bytes, a multiple of 64 above zero, of a and of b.
//
//go:noescape
func blocks(s *states, a, b *byte, size int)
