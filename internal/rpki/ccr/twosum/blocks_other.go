//go:build !amd64 || purego

package twosum

const available = false

func blocks(*[2]state, *byte, *byte, int) {}
