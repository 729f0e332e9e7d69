package main

import (
	"testing"

	"rpkispool/internal/dev/compat"
)

func TestReleasedCommandsRemain(t *testing.T) { compat.Commands(t, newRoot) }
