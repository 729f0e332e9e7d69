package changes

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
)

func (c Change) text() string {
	if c.VRP != nil {
		return worlds.ChangeText(c.Time, c.Node, c.Added, worlds.ROAText(synth.VRP(*c.VRP)))
	}
	return worlds.ChangeText(c.Time, c.Node, c.Added, worlds.ASPAText(c.ASPA.Customer, c.ASPA.Providers()))
}

// follow returns the changes of those of some days that are published.
func follow(t *testing.T, m *tables.Mirror, dates ...time.Time) (texts []string) {
	f := Follower{
		Mirror: m,
		Skip:   func(member string, cause error) { t.Error(member, cause) },
		Unread: func(cause error) { t.Error(cause) },
		Emit: func(c Change) error {
			texts = append(texts, c.text())
			return nil
		},
	}
	for day, err := range m.Days(t.Context(), dates, tables.Query{}) {
		if err == nil {
			err = f.Follow(t.Context(), day)
		}
		if err != nil && !errors.Is(err, reading.ErrAbsent) {
			t.Fatal(err)
		}
	}
	if err := f.End(t.Context()); err != nil {
		t.Fatal(err)
	}
	return texts
}

func TestChangesAreThoseOfASlowModelAndSingleDaysAddUp(t *testing.T) {
	dates := tables.Dates(worlds.Hour(0), worlds.Hour(24*worlds.PayloadDays-1))
	for seed := range testenv.Rounds(6, 30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			model := worlds.RandomPayloads(seed)
			var orders [][]string
			worlds.MirrorOf(t, model.Members()...).BothWays(t, func(t *testing.T, m *tables.Mirror) {
				whole := follow(t, m, dates...)
				worlds.WantSame(t, "the span", whole, model.Changes())
				var byDay []string
				for _, date := range dates {
					byDay = append(byDay, follow(t, m, date)...)
				}
				orders = append(orders, whole, byDay)
			})
			if len(slices.CompactFunc(orders, slices.Equal)) > 1 {
				t.Errorf("the span and its days, from archives and from tables, give %q", orders)
			}
		})
	}
}
