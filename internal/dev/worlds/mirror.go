// Package worlds generates what some nodes saw over a few days, and answers questions about
// that in the slowest and plainest way. Tests hold the real answers to those.
package worlds

import (
	"archive/tar"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
)

// Hour returns the time so many hours after 2026-03-01 began, as every world does.
func Hour(h int) time.Time { return time.Date(2026, 3, 1, h, 0, 0, 0, time.UTC) }

// CCR returns a run's CCR as a member of an rpkispool.
func CCR(node string, c synth.CCR) archivetest.Member {
	name := c.ProducedAt.Format("2006/01/02/20060102T150405Z-") + node + ".ccr"
	return archivetest.Member{Name: name, MTime: c.ProducedAt, Data: c.Encode()}
}

// A Mirror is a directory of archives, and another with their tables.
type Mirror struct{ Archives, Tables string }

// archives has the members of each day's archives of one kind.
type archives map[time.Time][]archivetest.Member

// MirrorOf files runs under their days.
func MirrorOf(t testing.TB, runs ...archivetest.Member) Mirror {
	t.Helper()
	rpkispools := archives{}
	for _, m := range runs {
		rpkispools[layout.Day(m.MTime)] = append(rpkispools[layout.Day(m.MTime)], m)
	}
	return newMirror(t, nil, rpkispools)
}

func newMirror(t testing.TB, initstates, rpkispools archives) Mirror {
	t.Helper()
	m := Mirror{t.TempDir(), t.TempDir()}
	for kind, days := range map[string]archives{layout.Initstate: initstates, layout.Rpkispool: rpkispools} {
		for date, members := range days {
			data := archivetest.Zstd(t, archivetest.Tar(t, tar.FormatUSTAR, members))
			archivetest.WriteFile(t, archivetest.Path(m.Archives, date, kind), data)
		}
	}
	maker := tables.Maker{From: buckettest.Dir(m.Archives), To: buckettest.Dir(m.Tables), Scanner: newScanner()}
	for date := range rpkispools {
		if _, err := maker.Make(t.Context(), date); err != nil {
			t.Fatal(err)
		}
	}
	return m
}

func newScanner() *reading.Scanner { return reading.NewScanner(limits.Default(), 1<<30) }

// Slow returns the mirror without its tables.
func (m Mirror) Slow() *tables.Mirror {
	return &tables.Mirror{Archives: buckettest.Dir(m.Archives), Scanner: newScanner(),
		Log: slog.New(slog.DiscardHandler)}
}

// Fast returns the mirror with its tables. The test fails at any warning, such as that the
// tables are not used.
func (m Mirror) Fast(t testing.TB) *tables.Mirror {
	fast := m.Slow()
	fast.Tables = buckettest.Dir(m.Tables)
	fast.Log = slog.New(slog.NewTextHandler(failingLog{t}, nil))
	return fast
}

type failingLog struct{ t testing.TB }

func (l failingLog) Write(line []byte) (int, error) {
	l.t.Errorf("the mirror logs: %s", line)
	return len(line), nil
}

// BothWays runs a test on the archives and on the tables.
func (m Mirror) BothWays(t *testing.T, test func(*testing.T, *tables.Mirror)) {
	t.Run("archives", func(t *testing.T) { test(t, m.Slow()) })
	t.Run("tables", func(t *testing.T) { test(t, m.Fast(t)) })
}

// WantSame fails unless two lists have the same lines, in any order.
func WantSame(t testing.TB, what string, got, want []string) {
	t.Helper()
	got = slices.Sorted(slices.Values(got))
	want = slices.Sorted(slices.Values(want))
	if !slices.Equal(got, want) {
		t.Errorf("%s gives\n%.3000s\nwant\n%.3000s", what, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
