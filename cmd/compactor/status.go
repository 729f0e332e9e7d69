package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/daily"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/storeurl"
	"rpkispool/pipeline"
)

type statusJSON struct {
	Version int       `json:"version"`
	Days    []dayJSON `json:"days"`
}

type dayJSON struct {
	Date       string      `json:"date"`
	State      daily.State `json:"state"`
	Size       int64       `json:"size"`
	Omissions  int         `json:"omissions"`
	Inputs     int         `json:"inputs"`
	LateInputs []string    `json:"late_inputs"`
	Nodes      []nodeJSON  `json:"nodes"`

	MissingObjects int                 `json:"missing_objects"`
	IncompleteRuns []report.MissingRun `json:"incomplete_runs"`
	AwaitedNodes   []string            `json:"awaited_nodes"`
	HalfPublished  bool                `json:"half_published"`
	DamagedFiles   []damagedJSON       `json:"damaged_files"`
}

type damagedJSON struct {
	Name  string `json:"file"`
	Cause string `json:"cause"`
}

type nodeJSON struct {
	Name     string                `json:"name"`
	Snapshot pipeline.Presence     `json:"snapshot"`
	Hours    [24]pipeline.Presence `json:"hours"`
}

func newStatusCommand() *cobra.Command {
	var from []string
	var to string
	var since, until time.Time
	var grace, wait time.Duration
	var asJSON bool
	lookback := defaultLookback
	cmd := &cobra.Command{
		Use:   "status --from URL... --to URL [--json]",
		Short: "Show which days are published, and which nodes delivered",
		Long: `Show for each day whether it is published, has omissions, or has input that came
too late, with a grid of nodes by hours. Exit 1 if a day that is due is missing, or if
the listing shows that a file of a day is lost or damaged.`,
		Example: `  compactor status --from s3://intake --to s3://archive
  compactor status --from intake --to out --since 2026-03-01 --until 2026-03-31 --json`,
	}
	flags := cmd.Flags()
	fromVar(cmd, &from)
	flags.StringVar(&to, "to", "", "the `URL` of the published days")
	cli.DayVar(flags, &since, "since", "the first day (default: by --lookback)")
	cli.DayVar(flags, &until, "until", "the last day (default: today)")
	cli.CountVar(flags, &lookback, "lookback", "without --since, the number of due days to show")
	graceVar(flags, &grace)
	cli.DurationVar(flags, &wait, "wait", "", "the build's --wait: a day with input is waiting, not missing, for this long after its end")
	flags.BoolVar(&asJSON, "json", false, "write JSON")
	cli.Require(cmd, "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		lastDue := pipeline.LastDue(time.Now(), grace)
		if until.IsZero() {
			until = layout.Day(time.Now())
		}
		if since.IsZero() {
			since = slices.MinFunc([]time.Time{until, lastDue}, time.Time.Compare).AddDate(0, 0, 1-lookback)
		}
		if err := checkRange(since, until); err != nil {
			return err
		}
		intake, err := storeurl.OpenAll(cmd.Context(), storeurl.Open, from)
		if err != nil {
			return err
		}
		archive, err := storeurl.OpenOrEmpty(cmd.Context(), to)
		if err != nil {
			return err
		}
		statuses, err := daily.ReadStatuses(cmd.Context(), intake, archive, pipeline.Days(since, until))
		if err != nil {
			return err
		}
		var days []dayJSON
		for i, state := range daily.Judge(statuses, lastDue, pipeline.LastDue(time.Now(), wait)) {
			days = append(days, describeDay(statuses[i], state))
		}
		return printStatus(cmd.OutOrStdout(), days, asJSON)
	}
	return cmd
}

// describeDay gives no list as nil, so that none is null in JSON.
func describeDay(s pipeline.Status, state daily.State) dayJSON {
	d := dayJSON{
		Date: s.Day.Format(time.DateOnly), State: state, Size: s.Size, Omissions: s.Omissions, Inputs: s.Inputs,
		LateInputs: append([]string{}, s.Late...), Nodes: []nodeJSON{},
		MissingObjects: s.MissingObjects, IncompleteRuns: []report.MissingRun{},
		AwaitedNodes: []string{}, HalfPublished: s.Unfinished, DamagedFiles: []damagedJSON{},
	}
	for _, f := range s.Damaged {
		d.DamagedFiles = append(d.DamagedFiles, damagedJSON(f))
	}
	for _, run := range s.IncompleteRuns {
		d.IncompleteRuns = append(d.IncompleteRuns, report.MissingRun(run))
	}
	if state == daily.Waiting {
		d.AwaitedNodes = append(d.AwaitedNodes, s.Awaited...)
	}
	for _, n := range s.Nodes {
		d.Nodes = append(d.Nodes, nodeJSON(n))
	}
	return d
}

func printStatus(w io.Writer, days []dayJSON, asJSON bool) error {
	if asJSON {
		if err := json.NewEncoder(w).Encode(statusJSON{1, days}); err != nil {
			return err
		}
	} else {
		for _, d := range days {
			fmt.Fprintf(w, "%s  %s\n", d.Date, d.summary())
			for _, f := range d.DamagedFiles {
				fmt.Fprintf(w, "  DAMAGED %s: %s\n", f.Name, layout.Printable(f.Cause))
			}
		}
		printGrids(w, days)
	}
	return errors.Join(checkMissing(days), checkDamaged(days))
}

func checkDamaged(days []dayJSON) error {
	damaged := slices.DeleteFunc(slices.Clone(days), func(d dayJSON) bool { return len(d.DamagedFiles) == 0 })
	if len(damaged) == 0 {
		return nil
	}
	latest := damaged[len(damaged)-1].Date
	return fmt.Errorf("%s damaged, the latest %s; compactor scrub names the remedy", cli.Count(len(damaged), "day"), latest)
}

func checkMissing(days []dayJSON) error {
	missing := slices.DeleteFunc(slices.Clone(days), func(d dayJSON) bool { return d.State != daily.Missing })
	if len(missing) == 1 && missing[0].HalfPublished {
		return fmt.Errorf("%s is due, and only half published", missing[0].Date)
	}
	if len(missing) > 0 {
		return fmt.Errorf("%s missing, the latest %s", cli.Count(len(missing), "due day"), missing[len(missing)-1].Date)
	}
	return nil
}

func (d dayJSON) summary() string {
	input := "no input"
	if d.Inputs > 0 {
		input = cli.Count(d.Inputs, "input") + " waiting"
	}
	if d.HalfPublished && len(d.DamagedFiles) > 0 {
		return "HALF PUBLISHED, since its report is lost"
	}
	if d.HalfPublished {
		return "HALF PUBLISHED; a build is at work on it, or the next compactor run finishes it"
	}
	switch d.State {
	case daily.Missing:
		return "MISSING, " + input
	case daily.Waiting:
		if len(d.AwaitedNodes) > 0 {
			return "waiting for the last hour of " + strings.Join(d.AwaitedNodes, ", ")
		}
		return "waiting to be whole, or for the next build"
	case daily.NotDue:
		return "not due, " + input
	case daily.NotStarted:
		return input
	case daily.Foreign:
		return "published by another tool, " + cli.Size(d.Size)
	}
	text := "published"
	if d.Omissions > 0 {
		text += " with " + cli.Count(d.Omissions, "omission")
	}
	text += ", " + cli.Size(d.Size)
	if d.MissingObjects > 0 {
		text += "; " + report.Missing{Objects: d.MissingObjects, Runs: d.IncompleteRuns}.String()
	}
	if len(d.LateInputs) > 0 {
		text += "; " + cli.Count(len(d.LateInputs), "input") + " came too late"
	}
	return text
}

var marks = map[pipeline.Presence]string{pipeline.InArchive: "#", pipeline.InIntake: "o", pipeline.TooLate: "!"}

// printGrids gives every node of the range a row on each day that has any.
func printGrids(w io.Writer, days []dayJSON) {
	var names []string
	width := len(time.DateOnly)
	for _, d := range days {
		for _, n := range d.Nodes {
			names = append(names, n.Name)
			width = max(width, len(n.Name))
		}
	}
	slices.Sort(names)
	names = slices.Compact(names)
	for _, d := range days {
		if len(d.Nodes) == 0 {
			continue
		}
		fmt.Fprintf(w, "\n%-*s  00     06     12     18     snapshot\n", width, d.Date)
		for _, name := range names {
			var node nodeJSON
			if i := slices.IndexFunc(d.Nodes, func(n nodeJSON) bool { return n.Name == name }); i >= 0 {
				node = d.Nodes[i]
			}
			fmt.Fprintf(w, "%-*s  %s\n", width, name, node.row())
		}
		for _, key := range d.LateInputs {
			fmt.Fprintln(w, "too late:", key)
		}
	}
	if len(names) > 0 {
		fmt.Fprintln(w, "\n# published   o only in the intake   ! came too late   . nothing")
	}
}

func (n nodeJSON) row() string {
	var row strings.Builder
	for i, p := range append(n.Hours[:], n.Snapshot) {
		if i > 0 && i%6 == 0 {
			row.WriteByte(' ')
		}
		row.WriteString(cmp.Or(marks[p], "."))
	}
	return row.String()
}
