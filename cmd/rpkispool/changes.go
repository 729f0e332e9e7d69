package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/changes"
	"rpkispool/internal/reading"
	"rpkispool/internal/tables"
)

func newChangesCommand() *cobra.Command {
	var (
		src    source
		within span
		filter changes.Filter
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "changes (--from URL --date DAY | ARCHIVE...)",
		Short: "List the ROA payloads and ASPAs that appeared or went",
		Long: `Print a line for each payload that appears or goes between a node's consecutive CCRs:

  TIME NODE ADD|DEL ROA AS PREFIX MAXLENGTH
  TIME NODE ADD|DEL ASPA CUSTOMER PROVIDER,...

With --from, a node's first run is compared with its last of the days before. One
that has none to be compared with gives no lines without --initial.`,
		Example: `  rpkispool changes --from out --date 2026-03-16 --node ams1
  rpkispool changes --from out --since 2026-03-01 --until 2026-03-07 --prefix 192.0.2.0/24
  rpkispool changes 20260316-rpkispool.tar.zst --as 3462 --json`,
	}
	src.define(cmd)
	src.defineTables(cmd)
	src.defineDate(cmd)
	flags := cmd.Flags()
	within.define(flags)
	cli.ListVar(flags, &filter.Nodes, "node", "NAME", "only this node", parseNode)
	defineSelection(cmd, &filter.Selection)
	flags.BoolVar(&filter.Initial, "initial", false, "start with an ADD for all that each node's first CCR has")
	flags.BoolVar(&asJSON, "json", false, "print a JSON object for each change")
	src.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := checkSelection(cmd, filter.Selection); err != nil {
			return err
		}
		scanner, progress := src.scanner(cmd)
		defer progress.Stop()
		left, out := &gaps{cmd: cmd}, newOutput(cmd, progress)
		if !asJSON {
			out.align(cli.Table{Header: []string{"TIME", "NODE", "CHANGE", "TYPE", "AS", "PAYLOAD"}, Separator: " "})
		}
		filter.Since = within.since
		filter.Until = within.until
		f := &changes.Follower{Filter: filter, Skip: left.skip, Unread: left.skipDay, Emit: changePrinter(out, asJSON)}
		err := followDays(cmd, &src, args, within, scanner, f, left)
		if err == nil {
			err = f.End(cmd.Context())
		}
		if err := out.finish(err, left); err != nil {
			return err
		}
		return explainSilence(cmd, f)
	}
	return cmd
}

// followDays gives f the named archives, or else the mirror's days.
func followDays(cmd *cobra.Command, src *source, args []string, within span, scanner *reading.Scanner,
	f *changes.Follower, left *gaps) (err error) {
	ctx := cmd.Context()
	follow := func(day *tables.Day, err error) error {
		if day == nil {
			return err
		}
		// What came before any damage still counts.
		if err := f.Follow(ctx, day); err != nil {
			return err
		}
		return err
	}
	if len(args) > 0 {
		return src.eachDay(cmd, args, within, left, func(day reading.Day) error {
			return follow(tables.Derive(ctx, scanner, day, f.Filter.Query))
		})
	}
	if err := within.check(); err != nil {
		return err
	}
	dates, err := src.dates(cmd, within)
	if err != nil {
		return err
	}
	warnOfVariables(cmd)
	f.Mirror, err = src.mirror(cmd, scanner)
	if err != nil {
		return err
	}
	rest := dates
	for day, err := range f.Mirror.Days(ctx, dates, f.Filter.Query) {
		err = follow(day, err)
		if len(dates) > 1 {
			err = left.passAbsent(rest[0], err)
		}
		if err != nil {
			return err
		}
		rest = rest[1:]
	}
	return nil
}

// explainSilence says why a node has no lines, where that is not for want of changes.
func explainSilence(cmd *cobra.Command, f *changes.Follower) error {
	if f.Mirror != nil && len(f.Baselines) > 0 {
		const message = "a node's first run is its baseline, since it has none in the %d days before"
		cli.Logger(cmd).Info(fmt.Sprintf(message, changes.LookBack), "nodes", strings.Join(f.Baselines, ", "))
	}
	for _, node := range f.Filter.Nodes {
		if ever, inSpan := f.Seen(node); !ever {
			return fmt.Errorf("found no CCR of %s", node)
		} else if !inSpan {
			cli.Logger(cmd).Warn("the node has no run within the span; rpkispool vrps --at gives its state at any moment", "node", node)
		}
	}
	return nil
}

type jsonChange struct {
	Time   time.Time `json:"time"`
	Node   string    `json:"node"`
	Action string    `json:"action"`
	jsonPayload
}

func changePrinter(out *output, asJSON bool) func(changes.Change) error {
	var line []byte
	encoder := json.NewEncoder(out)
	return func(c changes.Change) error {
		j := jsonChange{Time: c.Time, Node: c.Node, Action: "DEL"}
		if c.Added {
			j.Action = "ADD"
		}
		if c.VRP != nil {
			j.jsonPayload = vrpPayload(*c.VRP)
		} else {
			j.jsonPayload = aspaPayload(*c.ASPA)
		}
		if asJSON {
			return encoder.Encode(j)
		}
		line = fmt.Appendf(j.Time.AppendFormat(line[:0], time.RFC3339), " %s %s ", j.Node, j.Action)
		line = append(j.appendText(line), '\n')
		_, err := out.Write(line)
		return err
	}
}
