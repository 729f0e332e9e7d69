package pages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"rpkispool/internal/limits"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// readTables adds what the day's tables tell. A table that is absent, stale or damaged
// costs the page only its section, and verify names the fault.
func (s *site) readTables(ctx context.Context, c *DayContent) error {
	day, err := reading.FindDay(ctx, s.bucket, c.Date)
	if errors.Is(err, reading.ErrAbsent) {
		return nil
	}
	if err != nil {
		return err
	}
	mirror := tables.Mirror{Archives: s.bucket, Log: s.opts.Log}
	stored, err := mirror.Current(ctx, day)
	if err != nil {
		return storeFailure(err)
	}
	sample, err := stored.SampleVRPs(ctx)
	if err != nil {
		return storeFailure(err)
	}
	c.Runs = sample
	c.Route = exampleRoute(sample)
	if !c.has(tables.CAs) || !c.has(tables.Objects) {
		return nil
	}
	c.Audit, err = readAudit(ctx, stored)
	return storeFailure(err)
}

func (c *DayContent) has(kind tables.Kind) bool {
	return slices.ContainsFunc(c.Files, func(f File) bool { return f.Name == kind.Name(c.Date) })
}

// storeFailure returns nil for an error that trying again would not mend.
func storeFailure(err error) error {
	for _, lasting := range []error{tables.ErrNone, tables.ErrStale, tables.ErrVersion} {
		if errors.Is(err, lasting) {
			return nil
		}
	}
	if tables.IsDamage(err) {
		return nil
	}
	return err
}

// exampleRoute prefers a route that is valid when the day ends.
func exampleRoute(sample *tables.Day) string {
	if len(sample.VRPs) == 0 {
		return ""
	}
	_, end := sample.Bounds()
	lasts := func(s tables.Stay) bool { return s.Until == end }
	place := slices.IndexFunc(sample.VRPs, func(v tables.Held[ccr.VRP]) bool {
		return v.Payload.AS != 0 && slices.ContainsFunc(sample.Holdings[v.Holding], lasts)
	})
	v := sample.VRPs[max(place, 0)].Payload
	return fmt.Sprintf("%s AS%d", v.Prefix, v.AS)
}

// An Audit is what a day's tables of objects and CAs tell of each host.
type Audit struct {
	// CanJudge is set if some run lists the manifests and the CAs beneath them.
	CanJudge bool
	Outages  []timeline.Outage
	Hosts    []tables.HostTotal
}

func readAudit(ctx context.Context, stored *tables.Stored) (*Audit, error) {
	query := tables.Query{Catalogue: &tables.CatalogueQuery{CAs: true}}
	day, err := stored.Read(ctx, query, limits.NewBudget(tables.SmallTableMemory))
	if err != nil {
		return nil, err
	}
	a := &Audit{CanJudge: slices.ContainsFunc(day.Runs, func(r tables.Run) bool { return r.States.Has(ccr.Subordinates) })}
	a.Outages, err = timeline.NonFunctionalOn(day)
	if err != nil {
		return nil, err
	}
	a.Hosts, err = stored.Hosts(ctx)
	if err != nil {
		return nil, err
	}
	return a, nil
}

// A failingHost counts the non-functional CAs whose manifests belong at a host.
type failingHost struct {
	Host         string // empty for the CAs whose certificates are not archived
	InDay, AtEnd int
}

// failingHosts returns those with the most CAs first.
func (a *Audit) failingHosts() []failingHost {
	type caAtHost struct{ key, host string }
	isOngoing := map[caAtHost]bool{}
	for _, o := range a.Outages {
		ca := caAtHost{o.Payload, catalogue.HostOf(o.Manifest)}
		isOngoing[ca] = isOngoing[ca] || o.End == timeline.Held
	}
	byHost := map[string]failingHost{}
	for ca, ongoing := range isOngoing {
		h := byHost[ca.host]
		h.Host = ca.host
		h.InDay++
		if ongoing {
			h.AtEnd++
		}
		byHost[ca.host] = h
	}
	return slices.SortedFunc(maps.Values(byHost), func(a, b failingHost) int {
		return cmp.Or(b.InDay-a.InDay, cmp.Compare(a.Host, b.Host))
	})
}
