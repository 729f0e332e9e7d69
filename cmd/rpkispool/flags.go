package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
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
	end := func(name, usage string, p *time.Time, inDay time.Duration) {
		cli.Var(flags, name, "TIME", "", usage, func(text string) error {
			if day, err := layout.ParseDay(text, time.Now()); err == nil {
				*p = day.Add(inDay)
				return nil
			}
			t, err := routes.ParseTime(text)
			if err != nil {
				return fmt.Errorf("%w, or a day", err)
			}
			*p = t
			return nil
		})
	}
	end("since", "only from this time, or the start of this DAY", &s.since, 0)
	end("until", "only up to this time, or the end of this DAY", &s.until, toEndOfDay)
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
func (p period) resolve(cmd *cobra.Command) (timeline.Span, error) {
	s := timeline.Span{Since: p.since, Until: p.until, Now: time.Now()}
	switch {
	case !p.date.IsZero() && (cli.IsTyped(cmd, "since") || cli.IsTyped(cmd, "until")):
		return s, cli.Usage(errors.New("give either --date, or --since and --until"))
	case !p.date.IsZero():
		s.Since = p.date
		s.Until = p.date.Add(toEndOfDay)
		return s, nil
	case p.since.IsZero():
		return s, cli.Usage(errors.New("give --since or --date"))
	case p.until.IsZero():
		s.Open = true
		s.Until = slices.MaxFunc([]time.Time{layout.Day(s.Now), layout.Day(s.Since)}, time.Time.Compare).Add(toEndOfDay)
	}
	return s, p.check()
}

func (s span) check() error {
	if !s.until.IsZero() && s.until.Before(s.since) {
		return cli.Usage(errors.New("--until is before --since"))
	}
	return nil
}

// A list is a flag that may be repeated, or hold several values between commas.
type list[T any] struct {
	kind   string
	values *[]T
	parse  func(string) (T, error)
	texts  []string
}

func listVar[T any](flags *pflag.FlagSet, p *[]T, name, kind, usage string, parse func(string) (T, error)) {
	flags.Var(&list[T]{kind: kind, values: p, parse: parse}, name, usage+"; may be repeated")
}

func (l *list[T]) Type() string   { return l.kind }
func (l *list[T]) String() string { return strings.Join(l.texts, ",") }

func (l *list[T]) Set(texts string) error {
	for text := range strings.SplitSeq(texts, ",") {
		value, err := l.parse(strings.TrimSpace(text))
		if err != nil {
			return err
		}
		if !slices.Contains(l.texts, text) {
			l.texts = append(l.texts, text)
			*l.values = append(*l.values, value)
		}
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
	for _, name := range []string{"node", "since", "until", "time", "type", "name", "sha256", "runs", "archive", "as", "prefix", "exact", "host", "longer-than"} {
		if cli.FromEnvironment(cmd, name) {
			cli.Logger(cmd).Warn("a variable filters the output", "variable", cli.EnvName(name), "value", os.Getenv(cli.EnvName(name)))
		}
	}
}
