//go:build !linux

package vantage

func hideProcess() error { return nil }
