package main

import (
	"testing"

	"rpkispool/internal/dev/clitest"
)

func TestEachCommandExplainsAStoreThatFails(t *testing.T) {
	const day, at = "2026-03-16", "2026-03-16T12:00:00Z"
	from := func(arguments ...string) []string { return append([]string{"--from", clitest.Source}, arguments...) }
	clitest.FailingStores(t, newRoot, map[string][][]string{
		"verify":        {from("--date", day)},
		"ls":            {from("--date", day), from("--since", "2026-01-01", "--until", day)},
		"cat":           {from("--date", day, "--runs")},
		"restore":       {from("--at", at, "--node", "ams1", "--to", t.TempDir())},
		"changes":       {from("--date", day), from("--since", "2026-01-01", "--until", day)},
		"vrps":          {from("--at", at), from("--at", at, "--sources")},
		"validity":      {from("--at", at, "192.0.2.0/24", "AS64500"), from("-")},
		"history":       {from("--since", "2026-01-01", "--until", day, "--as", "64500")},
		"nonfunctional": {from("--at", at), from("--since", "2026-01-01", "--until", day)},
		"versions":      {from("--since", "2026-01-01", "--until", day, "rsync://rpki.example/repo/")},
	})
}
