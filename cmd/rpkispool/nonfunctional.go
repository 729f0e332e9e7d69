package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading/catalogue"
)

// A nonFunctional is the flags of that command.
type nonFunctional struct {
	question
	period
	at         time.Time
	hosts      []string
	longerThan time.Duration
	asJSON     bool
}

func newNonFunctionalCommand() *cobra.Command {
	var n nonFunctional
	cmd := &cobra.Command{
		Use:   "nonfunctional --from URL (--at TIME | --since TIME [--until TIME] | --date DAY)",
		Short: "List the CAs that had a valid certificate and no manifest",
		Long: `Print a line for each CA and interval in which some node had a valid certificate for
the CA, and no node that has a say had its manifest. A trust anchor counts too. The
fields have tabs between them:

  KEY TRUST-ANCHOR FROM UNTIL START END MANIFEST

START is "failed" if the CA was seen to fail at FROM. It is "or-earlier" if FROM is
only where the span or the data begins. END is "ended", "ongoing" at the end of the
span, or "unknown" where the data ends. A day without data is never part of an interval.

--at lists the intervals that include a moment. It looks back to the start of that
day, or by --longer-than.`,
		Example: `  rpkispool nonfunctional --from out --at 2026-03-16T12:00:00Z
  rpkispool nonfunctional --from out --since 2026-01-01 --longer-than 90d --json
  rpkispool nonfunctional --from out --date 2026-03-16 --host rpki.example.net`,
		Args: cobra.NoArgs,
	}
	n.question.define(cmd)
	defineAt(cmd, &n.at)
	n.period.define(cmd.Flags())
	cli.ListVar(cmd.Flags(), &n.hosts, "host", "HOST", "only CAs whose manifest is at this host", parseHost)
	cli.DurationVar(cmd.Flags(), &n.longerThan, "longer-than", "", "only intervals that are longer than this, such as 90d")
	n.defineMaxAge(cmd)
	cmd.Flags().BoolVar(&n.asJSON, "json", false, "print a JSON object for each interval")
	n.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		span, err := n.chooseSpan()
		if err != nil {
			return err
		}
		return n.ask(cmd, func(a asking) error { return n.answer(cmd, a, span) })
	}
	return cmd
}

func parseHost(text string) (string, error) {
	host := strings.TrimSuffix(strings.TrimPrefix(text, catalogue.Scheme), "/")
	if host == "" || strings.Contains(host, "/") {
		return "", errors.New("write a host, such as rpki.example.net")
	}
	return host, nil
}

func (n *nonFunctional) chooseSpan() (timeline.Span, error) {
	switch {
	case n.at.IsZero() && n.since.IsZero() && n.date.IsZero():
		return timeline.Span{}, cli.Usage(errors.New("give --at, --since or --date"))
	case n.at.IsZero():
		return n.resolve()
	}
	return timeline.Span{Since: layout.Day(n.at.Add(-n.longerThan - min(n.longerThan, time.Second))), Until: n.at, Now: time.Now()}, nil
}

func (n *nonFunctional) answer(cmd *cobra.Command, a asking, span timeline.Span) error {
	cli.ExpectGarbage()
	outages, err := timeline.NonFunctional(cmd.Context(), a.mirror, span, n.Question)
	if err != nil {
		return err
	}
	a.left.skipCoverage(outages.Coverage)
	if !n.at.IsZero() && !outages.EndsKnown {
		return fmt.Errorf("found no run with a usable CCR at or before %s, on that day or the one before", n.at.Format(time.RFC3339))
	}
	if !n.asJSON {
		a.out.align(cli.Table{Header: []string{"KEY", "TA", "FROM", "UNTIL", "START", "END", "MANIFEST"}, Separator: "\t"})
	}
	picked := slices.DeleteFunc(outages.All, func(o timeline.Outage) bool { return !n.picks(o) })
	for _, o := range picked {
		if err := newJSONOutage(o).print(a.out, n.asJSON); err != nil {
			return err
		}
	}
	if outages.Blind > 0 {
		return fmt.Errorf("the output is incomplete: for %s no CCR names subordinate CAs, as those of rpki-client 9.6 do not", describeAge(outages.Blind))
	}
	if len(picked) == 0 && a.left.err() == nil {
		cli.Logger(cmd).Info("no CA matches")
	}
	return nil
}

func (n *nonFunctional) picks(o timeline.Outage) bool {
	host := catalogue.HostOf(o.Manifest)
	isHost := func(wanted string) bool {
		return strings.EqualFold(wanted, host) || strings.HasPrefix(strings.ToLower(host), strings.ToLower(wanted)+":")
	}
	switch {
	case !n.at.IsZero() && o.End != timeline.Held:
		return false
	case n.longerThan > 0 && o.Until.Sub(o.From) <= n.longerThan:
		return false
	}
	return len(n.hosts) == 0 || slices.ContainsFunc(n.hosts, isHost)
}

// A jsonOutage has null for what is not known.
type jsonOutage struct {
	Key          string    `json:"ski"`
	TrustAnchor  *string   `json:"ta"`
	Manifest     *string   `json:"rpkiManifest"`
	From         time.Time `json:"from"`
	Until        time.Time `json:"until"`
	Start        string    `json:"start"`
	End          string    `json:"end"`
	IsLowerBound bool      `json:"lower_bound"`
	Nodes        int       `json:"nodes"`
	Of           int       `json:"of"`
}

var outageEnds = map[timeline.Edge]string{timeline.Withdrawn: "ended", timeline.Held: "ongoing", timeline.Unknown: "unknown"}

func newJSONOutage(o timeline.Outage) jsonOutage {
	j := jsonOutage{
		Key: fmt.Sprintf("%X", o.Payload), From: o.From, Until: o.Until, Start: "failed", End: outageEnds[o.End],
		IsLowerBound: o.Start != timeline.Added, Nodes: o.Nodes, Of: o.Of,
	}
	if j.IsLowerBound {
		j.Start = "or-earlier"
	}
	if o.TrustAnchor != "" {
		j.TrustAnchor = &o.TrustAnchor
	}
	if o.Manifest != "" {
		j.Manifest = &o.Manifest
	}
	return j
}

func (j jsonOutage) print(out *output, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(out).Encode(j)
	}
	text := func(name *string) string { return layout.Printable(*cmp.Or(name, new("-"))) }
	fields := []string{j.Key, text(j.TrustAnchor), j.From.Format(time.RFC3339), j.Until.Format(time.RFC3339), j.Start, j.End, text(j.Manifest)}
	_, err := fmt.Fprintln(out, strings.Join(fields, "\t"))
	return err
}
