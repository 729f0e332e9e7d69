package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
	"rpkispool/storage"
)

// tablesAtOnce bounds the days whose tables are in memory, at about 10 MB each.
const tablesAtOnce = 4

// A tablesOutcome is what became of a day's tables in one mirror.
type tablesOutcome struct {
	wrote bool
	err   error
}

// carryTables follows the days, so that a mirror gets only the tables of an
// rpkispool that it has. They are compared on their own, since they come later.
func (p *Publisher) carryTables(ctx context.Context, days []time.Time, mirrors []*mirror) {
	outcomes := make([][]tablesOutcome, len(days))
	var g errgroup.Group
	g.SetLimit(tablesAtOnce)
	for i, day := range slices.Backward(days) {
		g.Go(func() error {
			c := tablesCopy{Publisher: p, day: day}
			c.origin, c.originErr = tables.Open(ctx, cmp.Or(p.Tables, p.From), day)
			for _, m := range mirrors {
				var o tablesOutcome
				if m.sizes != nil && ctx.Err() == nil {
					o.wrote, o.err = c.to(ctx, m)
				}
				outcomes[i] = append(outcomes[i], o)
			}
			return nil
		})
	}
	_ = g.Wait()
	for i, day := range days {
		for j, o := range outcomes[i] {
			if m := mirrors[j]; o.err != nil {
				m.Errs = append(m.Errs, fmt.Errorf("the tables of %s: %w", date(day), o.err))
			} else if o.wrote {
				m.Tables = append(m.Tables, day)
			}
		}
	}
}

// A tablesCopy brings one day's tables to any number of mirrors, and downloads them once.
type tablesCopy struct {
	*Publisher
	day       time.Time
	origin    *tables.Stored
	originErr error
	files     map[tables.Kind][]byte
}

func (c *tablesCopy) to(ctx context.Context, m *mirror) (wrote bool, err error) {
	_, hasAny := m.sizes[tables.Key(c.day, tables.Runs)]
	if errors.Is(c.originErr, tables.ErrNone) && !hasAny {
		return false, nil
	}
	day, err := reading.OpenDay(ctx, m.Mirror, c.day)
	if errors.Is(err, reading.ErrAbsent) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if err = c.originErr; err == nil {
		err = c.origin.Match(ctx, m.Mirror, day)
	}
	switch {
	case errors.Is(err, tables.ErrNone), errors.Is(err, tables.ErrStale):
		c.removeStale(ctx, m.Mirror, day)
		return false, nil
	case err != nil || !c.Verify && c.isIn(ctx, m):
		return false, err
	}
	if c.files == nil {
		if c.files, err = c.origin.Download(ctx); err != nil {
			return false, err
		}
	}
	return tables.Install(ctx, m.Mirror, c.day, c.files)
}

// isIn says no if it cannot tell. The copy then meets the same error, and reports it.
func (c *tablesCopy) isIn(ctx context.Context, m *mirror) bool {
	for kind, part := range c.origin.Parts {
		if m.sizes[tables.Key(c.day, kind)] != part.Size {
			return false
		}
	}
	have, err := tables.Open(ctx, m.Mirror, c.day)
	if err != nil || have.Source != c.origin.Source || !maps.Equal(have.Parts, c.origin.Parts) {
		return false
	}
	want, err := c.origin.Extras(ctx)
	if err != nil {
		return false
	}
	got, err := have.Extras(ctx)
	for kind, size := range want {
		if got[kind] != size {
			return false
		}
	}
	return err == nil
}

// removeStale takes away the tables of a day that has been rebuilt, since SQL
// would go on reading them. A mirror that keeps them does no other harm.
func (c *tablesCopy) removeStale(ctx context.Context, b storage.Bucket, day reading.Day) {
	have, err := tables.Open(ctx, b, c.day)
	if err != nil || !errors.Is(have.Match(ctx, b, day), tables.ErrStale) {
		return
	}
	log := orDiscard(c.Log).With("day", date(c.day), "mirror", b.String())
	for _, kind := range tables.Kinds {
		if err := b.Delete(ctx, tables.Key(c.day, kind)); err != nil {
			log.Warn("the tables are of an earlier build, and cannot be removed", "cause", err)
			return
		}
	}
	log.Info("removed the tables of an earlier build")
}
