package main

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/sources"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

func newVRPsCommand() *cobra.Command {
	var (
		q               question
		list            vrpList
		format, scratch string
	)
	cmd := &cobra.Command{
		Use:   "vrps --from URL --at TIME [--node NAME]",
		Short: "Write the validated payloads of a moment, as rpki-client does",
		Long: `Write the ROA payloads that more than half of the nodes held at TIME, in
rpki-client's JSON or CSV, without "expires". The JSON has the ASPAs too. A node's
state is that of its last run at or before TIME, on that day or the day before.

--sources reads both of the day's archives, which is slow.`,
		Example: `  rpkispool vrps --from out --at 2026-03-16T12:00:00Z > vrps.json
  rpkispool vrps --from out --at 20260316T120000Z --node ams1 --format csv --sources`,
		Args: cobra.NoArgs,
	}
	q.define(cmd)
	defineAt(cmd, &list.at)
	cli.ChoiceVar(cmd.Flags(), &format, "format", "the form of the output", "json", "csv")
	cmd.Flags().BoolVar(&list.withSources, "sources", false, "add each payload's trust anchor, its ROA's URI and that ROA's validity period")
	cmd.Flags().StringVar(&scratch, "scratch", os.TempDir(), "with --sources, keep temporary files under `DIR`")
	q.defineLimits(cmd)
	cli.Require(cmd, "at")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return q.ask(cmd, func(a asking) error {
			m, err := timeline.At(cmd.Context(), a.mirror, list.at, q.Query)
			if err != nil {
				return err
			}
			a.left.skipFaults(m.Faults)
			list.take(m)
			cli.Logger(cmd).Info(list.agreement(), "runs", describeRuns(m))
			if list.withSources {
				req := sources.Request{Mirror: a.mirror.Archives, Scanner: a.mirror.Scanner, Scratch: scratch, Runs: list.runs, VRPs: list.vrps}
				if list.sources, err = sources.Find(cmd.Context(), req); err != nil {
					return err
				}
			}
			write := list.writeJSON
			if format == "csv" {
				write = list.writeCSV
			}
			if err := write(a.out); err != nil {
				return err
			}
			return list.checkSources()
		})
	}
	return cmd
}

// A vrpList is the answer of vrps.
type vrpList struct {
	at          time.Time
	runs        []timeline.Run
	vrps        []timeline.Agreed[ccr.VRP]
	aspas       []timeline.Agreed[tables.ASPA]
	unanimous   int // VRPs that all nodes held
	minority    int // VRPs that are left out
	withSources bool
	sources     [][]sources.Source // of each VRP
}

func (l *vrpList) take(m *timeline.Moment) {
	l.runs = m.Runs
	l.vrps, l.minority = m.VRPs()
	l.aspas, _ = m.ASPAs()
	// At one address rpki-client puts the longest prefix and maximum length first.
	for rest := l.vrps; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].Payload.Prefix.Addr() == rest[0].Payload.Prefix.Addr() {
			n++
		}
		slices.SortFunc(rest[:n], func(a, b timeline.Agreed[ccr.VRP]) int {
			v, w := a.Payload, b.Payload
			return cmp.Or(w.Prefix.Bits()-v.Prefix.Bits(), cmp.Compare(w.MaxLength, v.MaxLength), cmp.Compare(v.AS, w.AS))
		})
		rest = rest[n:]
	}
	for _, v := range l.vrps {
		if v.Nodes == len(l.runs) {
			l.unanimous++
		}
	}
}

func (l *vrpList) agreement() string {
	if len(l.runs) == 1 {
		return "1 node held " + cli.Count(len(l.vrps), "VRP")
	}
	return fmt.Sprintf("more than half of %d nodes held %s, and all agreed on %s; fewer held another %s",
		len(l.runs), cli.Count(len(l.vrps), "VRP"), humanize.Comma(int64(l.unanimous)), humanize.Comma(int64(l.minority)))
}

func (l *vrpList) checkSources() error {
	var lacking []ccr.VRP
	for i, found := range l.sources {
		if len(found) == 0 || found[0].TrustAnchor == "" {
			lacking = append(lacking, l.vrps[i].Payload)
		}
	}
	if len(lacking) == 0 {
		return nil
	}
	return fmt.Errorf("the output is incomplete: the archives lack the ROA or the chain to a trust anchor for %s, such as %s",
		cli.Count(len(lacking), "payload"), vrpPayload(lacking[0]).appendText(nil))
}
