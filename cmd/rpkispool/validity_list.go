package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
)

// A docket is routes from standard input. They are judged day by day, so that
// each day is read once, and printed in their own order.
type docket struct {
	asking
	cmd    *cobra.Command
	query  tables.Query
	format func(judgement, []byte) []byte

	routes  []routes.Route
	days    map[time.Time][]int32 // places in routes
	waiting map[int32][]byte      // lines that cannot be printed yet
	printed int32
	faults  map[tables.Fault]bool // that have been named
	unread  int                   // lines
	unknown int                   // routes
}

const (
	// fewPrefixes is the most for which ranges of a table cost less than all of it.
	fewPrefixes = 32
	// maxNamedLines bounds the lines that are named as no route. The rest are counted.
	maxNamedLines = 100
	// Bytes of memory, in lists and maps that grow.
	perRoute, perWaitingLine = 80, 64
)

func (d *docket) run(at time.Time) error {
	if err := d.read(at); err != nil {
		return err
	}
	dates := slices.SortedFunc(maps.Keys(d.days), time.Time.Compare)
	var earliest []time.Time
	for _, date := range dates {
		first := slices.MinFunc(d.days[date], func(a, b int32) int { return cmp.Compare(d.routes[a].Time, d.routes[b].Time) })
		earliest = append(earliest, time.Unix(d.routes[first].Time, 0).UTC())
	}
	for w, err := range timeline.Windows(d.cmd.Context(), d.mirror, earliest, d.query) {
		if errors.Is(err, reading.ErrAbsent) {
			d.left.skipDay(err)
		} else if err != nil {
			return err
		}
		if err := d.judge(w, d.days[dates[0]]); err != nil {
			return err
		}
		dates = dates[1:]
	}
	var lacks []string
	if d.unread > 0 {
		lacks = append(lacks, cli.Count(d.unread, "line")+" could not be read")
	}
	if d.unknown > 0 {
		lacks = append(lacks, "there is no data for "+cli.Count(d.unknown, "route"))
	}
	if lacks != nil {
		return fmt.Errorf("the output is incomplete: %s", strings.Join(lacks, ", and "))
	}
	if len(d.routes) == 0 {
		cli.Logger(d.cmd).Warn("standard input has no route")
	}
	return nil
}

func (d *docket) read(at time.Time) error {
	d.days, d.waiting, d.faults = map[time.Time][]int32{}, map[int32][]byte{}, map[tables.Fault]bool{}
	list := routes.List{At: at, Skip: func(line int, cause error) {
		if d.unread++; d.unread <= maxNamedLines {
			cli.Logger(d.cmd).Error("passing over a line of standard input", "line", line, "cause", cause)
		}
	}}
	prefixes := &d.query.Prefixes
	err := list.Read(d.cmd.InOrStdin(), func(r routes.Route) error {
		date := layout.Day(time.Unix(r.Time, 0))
		d.days[date], d.routes = append(d.days[date], int32(len(d.routes))), append(d.routes, r)
		if len(*prefixes) <= fewPrefixes && !slices.Contains(*prefixes, r.Prefix) {
			*prefixes = append(*prefixes, r.Prefix)
		}
		return d.mirror.Scanner.Hold(perRoute)
	})
	if len(*prefixes) > fewPrefixes {
		*prefixes = nil
	}
	if err != nil {
		return fmt.Errorf("standard input: %w", err)
	}
	return nil
}

// judge takes the routes of one day, whose window is nil if it has no data.
func (d *docket) judge(w *timeline.Window, places []int32) error {
	var line []byte
	var verdict timeline.Verdict
	explained := false
	for _, i := range places {
		j := judgement{Route: d.routes[i], Verdict: &verdict}
		if w != nil {
			if m, err := w.At(time.Unix(j.Time, 0).UTC()); err == nil {
				d.nameFaults(m.Faults)
				m.Judge(j.Route.Route, &verdict)
				j.nodes = len(m.Runs)
			} else if !explained {
				explained = true
				cli.Logger(d.cmd).Error("some routes cannot be judged", "cause", err)
			}
		}
		if j.nodes == 0 {
			d.unknown, verdict = d.unknown+1, timeline.Verdict{}
		}
		line = d.format(j, line[:0])
		if err := d.print(i, line); err != nil {
			return err
		}
		if err := d.cmd.Context().Err(); err != nil {
			return err
		}
	}
	return nil
}

func (d *docket) nameFaults(faults []tables.Fault) {
	for i, f := range faults {
		if !d.faults[f] {
			d.faults[f] = true
			d.left.skipFaults(faults[i : i+1])
		}
	}
}

// print writes a route's line as soon as those of all before it are written.
func (d *docket) print(place int32, line []byte) error {
	if place != d.printed {
		d.waiting[place] = slices.Clone(line)
		return d.mirror.Scanner.Hold(perWaitingLine + len(line))
	}
	for line != nil {
		if _, err := d.out.Write(line); err != nil {
			return err
		}
		d.printed++
		if line = d.waiting[d.printed]; line != nil {
			delete(d.waiting, d.printed)
			d.mirror.Scanner.Free(perWaitingLine + len(line))
		}
	}
	return nil
}
