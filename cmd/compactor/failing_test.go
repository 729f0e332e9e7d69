package main

import (
	"testing"

	"rpkispool/internal/dev/clitest"
)

func TestEachCommandExplainsAStoreThatFails(t *testing.T) {
	const day = "2026-03-01"
	intake, archive := writeIntake(t, march1), t.TempDir()
	runMarch1(t, intake, archive).exits(0)
	// eitherEnd has the source fail, and then the destination.
	eitherEnd := func(sound string, arguments ...string) [][]string {
		return [][]string{
			append([]string{"--from", clitest.Source, "--to", t.TempDir()}, arguments...),
			append([]string{"--from", sound, "--to", clitest.Destination}, arguments...),
		}
	}
	clitest.FailingStores(t, newRoot, map[string][][]string{
		"demo":     nil,
		"run":      append(eitherEnd(intake, "--date", day), eitherEnd(intake)[0]),
		"backfill": eitherEnd(intake, "--since", day, "--until", "2026-06-30"),
		"status":   eitherEnd(intake)[:1],
		"tabulate": eitherEnd(archive, "--since", day, "--until", "2026-06-30"),
		"publish":  eitherEnd(archive),
		"scrub": {
			{"--from", clitest.Source},
			{"--from", archive, "--repair-from", clitest.Source},
			{"--from", clitest.Destination, "--repair-from", archive},
		},
		"repack": eitherEnd(archive, "--date", day),
	})
}
