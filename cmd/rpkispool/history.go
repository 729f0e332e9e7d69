package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/timeline"
)

func newHistoryCommand() *cobra.Command {
	var (
		q      question
		within span
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "history --from URL --since TIME --until TIME (--prefix PREFIX | --as AS)",
		Short: "List the intervals in which a prefix's or an AS's payloads were held",
		Long: `Print a line for each interval in which most nodes held a payload:

  FROM UNTIL START END SEEN/NODES ROA AS PREFIX MAXLENGTH
  FROM UNTIL START END SEEN/NODES ASPA CUSTOMER PROVIDER,...

START is added and END is withdrawn when more than half of the nodes came to hold
or to lack it. Either is held at an end of the span, and unknown beside a day
without data. Such a day is named, and makes it exit 1 after the answer.`,
		Example: `  rpkispool history --from out --since 2026-01-01 --until 2026-12-31 --prefix 192.0.2.0/24
  rpkispool history --from out --since 2026-03-01 --until yesterday --as 64500 --json`,
		Args: cobra.NoArgs,
	}
	q.define(cmd)
	within.define(cmd.Flags())
	defineSelection(cmd, &q.Selection)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each interval")
	q.defineLimits(cmd)
	cli.Require(cmd, "since", "until")
	cmd.MarkFlagsOneRequired("prefix", "as")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := within.check(); err != nil {
			return err
		}
		return q.ask(cmd, func(a asking) error {
			cli.ExpectGarbage()
			h, err := timeline.Over(cmd.Context(), a.mirror, within.since, within.until, q.Query)
			if err != nil {
				return err
			}
			for _, cause := range h.Missing {
				a.left.skipDay(cause)
			}
			a.left.skipFaults(h.Faults)
			if h.Minority > 0 {
				cli.Logger(cmd).Warn("left out " + cli.Count(h.Minority, "payload") + " that no majority ever held; --node or rpkispool changes shows such")
			} else if len(h.VRPs)+len(h.ASPAs) == 0 {
				cli.Logger(cmd).Warn("no payload matches")
			}
			if err := printIntervals(a.out, h.VRPs, vrpPayload, asJSON); err != nil {
				return err
			}
			return printIntervals(a.out, h.ASPAs, aspaPayload, asJSON)
		})
	}
	return cmd
}

type jsonInterval struct {
	jsonPayload
	From        time.Time     `json:"from"`
	Until       time.Time     `json:"until"`
	Start       timeline.Edge `json:"start"`
	End         timeline.Edge `json:"end"`
	Nodes       int           `json:"nodes"`
	Of          int           `json:"of"`
	MissingDays []string      `json:"missing_days,omitempty"`
}

func printIntervals[T comparable](out output, intervals []timeline.Interval[T], payload func(T) jsonPayload, asJSON bool) (err error) {
	encoder := json.NewEncoder(out)
	for _, in := range intervals {
		j := jsonInterval{payload(in.Payload), in.From, in.Until, in.Start, in.End, in.Nodes, in.Of, nil}
		for _, date := range in.Missing {
			j.MissingDays = append(j.MissingDays, date.Format(time.DateOnly))
		}
		if asJSON {
			err = encoder.Encode(j)
		} else {
			_, err = out.Write(j.line())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j jsonInterval) line() []byte {
	line := j.appendText(fmt.Appendf(nil, "%s %s %s %s %d/%d ", j.From.Format(time.RFC3339), j.Until.Format(time.RFC3339), j.Start, j.End, j.Nodes, j.Of))
	if len(j.MissingDays) > 0 {
		line = fmt.Appendf(line, " (no data on %s)", strings.Join(j.MissingDays, ","))
	}
	return append(line, '\n')
}
