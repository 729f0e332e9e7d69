package main

import (
	"fmt"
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
		q      question
		list   vrpList
		format string
	)
	cmd := &cobra.Command{
		Use:   "vrps --from URL --at TIME [--node NAME] [--prefix PREFIX] [--as AS]",
		Short: "Write the validated payloads of a moment, as rpki-client does",
		Long: `Write the ROA payloads that at least half of the nodes held at TIME, in
rpki-client's JSON or CSV, without "expires". The JSON has the ASPAs and the router
keys too. A node counts with its last run at or before TIME, on that day or the day
before, unless that run is more than --max-age older than the newest.`,
		Example: `  rpkispool vrps --from out --at 2026-03-16T12:00:00Z > vrps.json
  rpkispool vrps --from out --at 20260316T120000Z --node ams1 --format csv --sources`,
		Args: cobra.NoArgs,
	}
	q.define(cmd)
	defineAt(cmd, &list.at)
	defineSelection(cmd, &q.Selection)
	cli.TypedOnly(cmd.Flags(), "as", "prefix")
	q.defineMaxAge(cmd)
	cli.ChoiceVar(cmd.Flags(), &format, "format", "the form of the output", "json", "csv")
	cmd.Flags().BoolVar(&list.withSources, "sources", false,
		"add each payload's trust anchor, its ROA's URI and that ROA's validity period")
	// No scratch space is needed. The flag stays for those who give it.
	cmd.Flags().String("scratch", "", "a `DIR` that is not used; it is accepted for older scripts")
	cli.Group(cmd.Flags(), cli.RareFlags, "scratch")
	q.defineLimits(cmd)
	cli.Require(cmd, "at")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		q.RouterKeys = format == "json" && len(q.Prefixes) == 0
		return q.ask(cmd, func(a asking) error {
			m, err := a.moment(cmd.Context(), list.at, q.Question)
			if err != nil {
				return err
			}
			list.take(m)
			log := cli.Logger(cmd)
			log.Info(list.agreement(), "runs", describeRuns(m.Voters))
			if q.RouterKeys && !list.hasRouterKeys {
				log.Warn("the router keys are left out, since the tables are of a release that kept none; compactor tabulate adds them")
			}
			if list.withSources {
				cli.ExpectGarbage()
				list.sources, err = sources.Find(cmd.Context(), a.mirror, m.Voters, list.vrps.Held)
				if err != nil {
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
	at            time.Time
	poll          *timeline.Poll
	vrps          timeline.Answer[ccr.VRP]
	aspas         timeline.Answer[tables.ASPA]
	routerKeys    timeline.Answer[ccr.RouterKey]
	hasRouterKeys bool
	withSources   bool
	sources       [][]sources.Source // of each VRP
}

func (l *vrpList) take(m *timeline.Moment) {
	l.poll = m.Poll
	l.vrps = m.VRPs()
	l.aspas = m.ASPAs()
	l.routerKeys, l.hasRouterKeys = m.RouterKeys()
	timeline.SortAsRpkiClient(l.vrps.Held)
}

func (l *vrpList) agreement() string {
	v := l.vrps
	held := cli.Count(len(v.Held), "VRP")
	age := "; the newest run is " + describeAge(l.at.Sub(l.poll.Newest)) + " old"
	switch {
	case v.Nodes == 1:
		return "1 node held " + held + age
	case !v.IsSplit():
		return fmt.Sprintf("all %d nodes held the same %s%s", v.Nodes, held, age)
	}
	return fmt.Sprintf("the nodes are split: at least half of %d held %s, and all agreed on %s; fewer held another %s%s",
		v.Nodes, held, humanize.Comma(int64(v.Unanimous)), humanize.Comma(int64(v.Minority)), age)
}

func (l *vrpList) checkSources() error {
	var lacking []ccr.VRP
	for i, found := range l.sources {
		if len(found) == 0 || found[0].TrustAnchor == "" {
			lacking = append(lacking, l.vrps.Held[i].Payload)
		}
	}
	if len(lacking) == 0 {
		return nil
	}
	return fmt.Errorf("the output is incomplete: the archives lack the ROA or the chain to a trust anchor for %s, such as %s",
		cli.Count(len(lacking), "payload"), vrpPayload(lacking[0]).appendText(nil))
}
