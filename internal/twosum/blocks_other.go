//go:build !amd64 || purego

package twosum

const available = false

func blocks(*states, *byte, *byte, int) {}
