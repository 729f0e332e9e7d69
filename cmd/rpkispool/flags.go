package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/questions/timeline"
)

// A span of time includes both its ends. A zero end is open.
type span struct{ since, until time.Time }

const toEndOfDay = 24*time.Hour - time.Second

func (s *span) define(flags *pflag.FlagSet) {
	cli.TimeVar(flags, &s.since, "since", "only from this time, or the start of this DAY", timeOrDay(0))
	cli.TimeVar(flags, &s.until, "until", "only up to this time, or the end of this DAY", timeOrDay(toEndOfDay))
}

// timeOrDay returns a parser for which a day stands for the time that lies so far into it.
func timeOrDay(intoDay time.Duration) func(string) (time.Time, error) {
	return func(text string) (time.Time, error) {
		if day, err := layout.ParseDay(text, time.Now()); err == nil {
			return day.Add(intoDay), nil
		}
		t, err := routes.ParseTime(text)
		if err != nil {
			return t, fmt.Errorf("%w, or a day", err)
		}
		return t, nil
	}
}

// A period is the flags of a question about a span that must have a start.
type period struct {
	span
	date time.Time
}

func (p *period) define(flags *pflag.FlagSet) {
	p.span.define(flags)
	flags.Lookup("until").Usage += " (default: the last published day)"
	cli.DayVar(flags, &p.date, "date", "only this day")
	cli.TypedOnly(flags, "date")
}

// resolve returns the span that the flags ask for.
func (p period) resolve() (timeline.Span, error) {
	now := time.Now()
	switch {
	case !p.date.IsZero():
		return timeline.Span{Since: p.date, Until: p.date.Add(toEndOfDay), Now: now}, nil
	case p.since.IsZero():
		return timeline.Span{}, cli.Usage(errors.New("give --since or --date"))
	case p.until.IsZero():
		return timeline.OpenSpan(p.since, now), nil
	}
	return timeline.Span{Since: p.since, Until: p.until, Now: now}, p.check()
}

func (s span) check() error {
	if !s.until.IsZero() && s.until.Before(s.since) {
		return cli.Usage(errors.New("--until is before --since"))
	}
	return nil
}

func parseNode(name string) (string, error) {
	name = strings.ToLower(name)
	return name, layout.CheckNode(name)
}

// warnOfVariables names the filters that the environment has set. A vantage
// point's RPKISPOOL_NODE or a backfill's RPKISPOOL_SINCE was hardly meant as one.
func warnOfVariables(cmd *cobra.Command) {
	filters := []string{
		"node", "since", "until", "time", "type", "name", "sha256", "runs", "archive",
		"as", "prefix", "exact", "host", "ta", "key", "longer-than",
	}
	for _, name := range filters {
		if cli.FromEnvironment(cmd, name) {
			variable := cli.EnvName(name)
			cli.Logger(cmd).Warn("a variable filters the output", "variable", variable, "value", os.Getenv(variable))
		}
	}
}
