package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/questions/timeline"
)

// A validity is the flags of that command.
type validity struct {
	question
	list             routes.List
	asJSON, annotate bool
}

func newValidityCommand() *cobra.Command {
	var v validity
	cmd := &cobra.Command{
		Use:   "validity --from URL (--at TIME PREFIX AS | -)",
		Short: "Tell whether a route was valid, invalid or not-found",
		Long: `Judge a route by RFC 6811, as most nodes did from their own payloads at TIME. On a
tie, valid goes before invalid, and that before not-found. Print the state, the reason,
how many nodes agree, and the covering payloads. The exit code is 0 whatever the state.

With -, read routes from standard input: lines of time, prefix and AS, a table with a
header, the output of bgpdump -m, bgpkit-parser or bgpreader, CAIDA's pfx2as, or
Routinator's "PREFIX => AS". --at is the time of a line that has none. Each route gets
a line, in the same order and with tabs between:

  STATE TIME PREFIX AS REASON AGREEING/NODES PAYLOAD,...

A line that cannot be read is named. A route of a time without data is "unknown".
Either makes it exit 1 once the others are judged.`,
		Example: `  rpkispool validity --from out --at 2026-03-16T12:00:00Z 192.0.2.0/24 AS64500
  bgpdump -m updates.20260316.1200.gz | rpkispool validity --from out -
  rpkispool validity --from out --columns time,-,-,prefix,path --annotate - < routes.csv`,
		Args: cobra.RangeArgs(1, 2),
	}
	v.define(cmd)
	defineAt(cmd, &v.list.At)
	v.defineMaxAge(cmd)
	const columnsUsage = "what each column of the input is: time, prefix, length, origin, path or -"
	cli.Var(cmd.Flags(), "columns", "NAMES", "", columnsUsage, func(text string) (err error) {
		v.list.Columns, err = routes.ParseColumns(text)
		return err
	})
	cli.TypedOnly(cmd.Flags(), "columns")
	cmd.Flags().BoolVar(&v.annotate, "annotate", false, "print each line of the input, with its verdict appended")
	cmd.Flags().BoolVar(&v.asJSON, "json", false, "print a JSON object for each route")
	v.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 && args[0] == "-" {
			return v.ask(cmd, func(a asking) error { return v.judgeList(cmd, a) })
		}
		route, err := parseRoute(args, v.list.At)
		if err != nil {
			return cli.Usage(err)
		}
		if v.list.Columns != nil || v.annotate && !cli.FromEnvironment(cmd, "annotate") {
			return cli.Usage(errors.New("--columns and --annotate are for routes from standard input"))
		}
		v.Prefixes = []netip.Prefix{route.Prefix}
		return v.ask(cmd, func(a asking) error { return v.judgeOne(cmd.Context(), a, route) })
	}
	return cmd
}

func parseRoute(args []string, at time.Time) (routes.Route, error) {
	if len(args) != 2 || at.IsZero() {
		return routes.Route{}, errors.New("give --at, a prefix and an AS, or - to read routes from standard input")
	}
	return routes.ParseRoute(args[0], args[1], at)
}

func (v *validity) judgeOne(ctx context.Context, a asking, route routes.Route) error {
	m, err := a.moment(ctx, v.list.At, v.Question)
	if err != nil {
		return err
	}
	j := routes.Judgement{Route: route, Verdict: &timeline.Verdict{}, Poll: m.Poll}
	m.Judge(route.Route, j.Verdict)
	format := appendProse
	if v.asJSON {
		format = appendJSON
	}
	_, err = a.out.Write(format(j, nil))
	return err
}

func (v *validity) judgeList(cmd *cobra.Command, a asking) error {
	cli.ExpectGarbage()
	log := cli.Logger(cmd)
	batch := &routes.Batch{
		Mirror: a.mirror, Question: v.Question, Format: appendLine,
		Write: func(text []byte) error {
			_, err := a.out.Write(text)
			return err
		},
		NoData: func(cause error) { log.Error("some routes cannot be judged", "cause", cause) },
	}
	notes := &annotator{out: a.out, memory: a.mirror.Scanner.Budget}
	switch {
	case v.asJSON && v.annotate:
		batch.Format = notes.appendJSON
	case v.asJSON:
		batch.Format = appendJSON
	case v.annotate:
		batch.Format = appendBrief
		batch.Write = notes.write
	default:
		header := []string{"STATE", "TIME", "PREFIX", "ORIGIN", "REASON", "NODES", "COVERING"}
		a.out.align(cli.Table{Header: header, Separator: "\t"})
	}
	var unread unreadLines
	if err := v.readList(cmd, batch, notes, &unread); err != nil {
		unread.name(log)
		return fmt.Errorf("standard input: %w", err)
	}
	if err := batch.Judge(cmd.Context()); err != nil {
		return err
	}
	unread.name(log)
	a.left.skipCoverage(batch.Lacked)
	if !v.asJSON {
		if err := notes.writeOthers(); err != nil {
			return err
		}
	}
	return v.summarize(log, batch, unread.count)
}

// unreadLines are those of a list that cannot be read. They are named after the others are
// judged, so that they do not bury the error of a mirror that cannot be read at all.
type unreadLines struct {
	count int
	first []routes.Line
}

func (u *unreadLines) add(line routes.Line) {
	const maxNamed = 100 // Any more are only counted.
	u.count++
	if u.count <= maxNamed {
		u.first = append(u.first, routes.Line{Number: line.Number, Err: line.Err})
	}
}

func (u *unreadLines) name(log *slog.Logger) {
	for _, line := range u.first {
		log.Error("passing over a line of standard input", "line", line.Number, "cause", line.Err)
	}
}

func (v *validity) readList(cmd *cobra.Command, batch *routes.Batch, notes *annotator, unread *unreadLines) error {
	return v.list.Read(cmd.InOrStdin(), func(line routes.Line) error {
		if line.Err != nil {
			unread.add(line)
		}
		for _, r := range line.Routes {
			if err := batch.Add(r); err != nil {
				return err
			}
		}
		if v.annotate {
			return notes.keep(line)
		}
		return nil
	})
}

// summarize says what the lines have no room for, and fails unless all were judged.
func (v *validity) summarize(log *slog.Logger, batch *routes.Batch, unread int) error {
	if v.list.OwnTimes > 0 {
		log.Warn("--at is not used for " + cli.Count(v.list.OwnTimes, "route") + " with a time of their own")
	}
	if judged := batch.Len() - batch.Unknown; judged > 0 {
		log.Info(fmt.Sprintf("judged %s; the nodes were split on %s; the newest run was at most %s old",
			cli.Count(judged, "route"), humanize.Comma(int64(batch.Split)), describeAge(batch.Oldest)))
	}
	var lacks []string
	if unread > 0 {
		lacks = append(lacks, cli.Count(unread, "line")+" could not be read")
	}
	if batch.Unknown > 0 {
		lacks = append(lacks, "there is no data for "+cli.Count(batch.Unknown, "route"))
	}
	if lacks != nil {
		return fmt.Errorf("the output is incomplete: %s", strings.Join(lacks, ", and "))
	}
	if batch.Len() == 0 {
		log.Warn("standard input has no route")
	}
	return nil
}
