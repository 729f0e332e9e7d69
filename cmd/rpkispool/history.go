package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/timeline"
)

func newHistoryCommand() *cobra.Command {
	var (
		q      question
		within period
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "history --from URL (--since TIME [--until TIME] | --date DAY) (--prefix PREFIX | --as AS)",
		Short: "List the intervals in which a prefix's or an AS's payloads were held",
		Long: `Print a line for each interval in which "rpkispool vrps" has a payload:

  FROM UNTIL START END SEEN/NODES ROA AS PREFIX MAXLENGTH
  FROM UNTIL START END SEEN/NODES ASPA CUSTOMER PROVIDER,...

START is "added" when half of the nodes came to hold the payload, and END is
"withdrawn" when fewer did. Either is "held" at an end of the span, and "unknown"
beside a time without data. A day without data is named, and makes the command
exit 1 after the answer.`,
		Example: `  rpkispool history --from out --since 2026-01-01 --prefix 192.0.2.0/24
  rpkispool history --from out --date 2026-03-16 --as 64500 --json`,
		Args: cobra.NoArgs,
	}
	q.define(cmd)
	within.define(cmd.Flags())
	defineSelection(cmd, &q.Selection)
	q.defineMaxAge(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each interval")
	q.defineLimits(cmd)
	cmd.MarkFlagsOneRequired("prefix", "as")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		span, err := within.resolve()
		if err != nil {
			return err
		}
		return q.ask(cmd, func(a asking) error {
			cli.ExpectGarbage()
			h, err := timeline.Over(cmd.Context(), a.mirror, span, q.Question)
			if err != nil {
				return err
			}
			a.left.skipCoverage(h.Coverage)
			explainHistory(cli.Logger(cmd), h)
			if !asJSON {
				header := []string{"FROM", "UNTIL", "START", "END", "NODES", "TYPE", "AS", "PAYLOAD"}
				a.out.align(cli.Table{Header: header, Separator: " "})
			}
			if err := printIntervals(a.out, h.VRPs, vrpPayload, asJSON); err != nil {
				return err
			}
			return printIntervals(a.out, h.ASPAs, aspaPayload, asJSON)
		})
	}
	return cmd
}

// explainHistory says what the lines have no room for.
func explainHistory(log *slog.Logger, h *timeline.History) {
	if h.Minority > 0 {
		log.Warn("left out " + cli.Count(h.Minority, "payload") +
			" that fewer than half of the nodes held; --node or rpkispool changes shows such")
	} else if len(h.VRPs)+len(h.ASPAs) == 0 {
		log.Warn("no payload matches")
	}
	var longest time.Duration
	for _, in := range h.VRPs {
		longest = max(longest, in.Split)
	}
	for _, in := range h.ASPAs {
		longest = max(longest, in.Split)
	}
	if longest > 0 {
		log.Info("the nodes were split for up to " + describeAge(longest) + " of an interval; --json tells it for each")
	}
	if !h.NewestRun.IsZero() {
		log.Info("the span's newest run is at "+h.NewestRun.Format(time.RFC3339),
			"age", describeAge(h.Until.Sub(h.NewestRun)))
	}
}

type jsonInterval struct {
	jsonPayload
	From         time.Time     `json:"from"`
	Until        time.Time     `json:"until"`
	Start        timeline.Edge `json:"start"`
	End          timeline.Edge `json:"end"`
	Nodes        int           `json:"nodes"`
	Of           int           `json:"of"`
	SplitSeconds int64         `json:"split_seconds"`
	NewestRun    time.Time     `json:"newest_run"`
}

func printIntervals[T comparable](out *output, intervals []timeline.Interval[T],
	payload func(T) jsonPayload, asJSON bool) (err error) {
	encoder := json.NewEncoder(out)
	for _, in := range intervals {
		j := jsonInterval{
			jsonPayload: payload(in.Payload), From: in.From, Until: in.Until, Start: in.Start, End: in.End,
			Nodes: in.Nodes, Of: in.Of, SplitSeconds: int64(in.Split.Seconds()), NewestRun: in.NewestRun,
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
	from, until := j.From.Format(time.RFC3339), j.Until.Format(time.RFC3339)
	line := fmt.Appendf(nil, "%s %s %s %s %d/%d ", from, until, j.Start, j.End, j.Nodes, j.Of)
	return append(j.appendText(line), '\n')
}
