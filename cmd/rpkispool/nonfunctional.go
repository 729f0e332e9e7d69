package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/tables"
)

// A nonFunctional is the flags of that command.
type nonFunctional struct {
	question
	period
	at     time.Time
	filter timeline.OutageFilter
	asJSON bool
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
span, or "unknown" where the data ends. Only time up to --max-age after a run is
part of an interval.

--longer-than adds up a CA's intervals that have only time without runs between them.
--at lists the intervals that include a moment. It looks back to the start of that
day, or as far as --longer-than needs.`,
		Example: `  rpkispool nonfunctional --from out --at 2026-03-16T12:00:00Z
  rpkispool nonfunctional --from out --since 2026-01-01 --longer-than 90d --ta ripe --json
  rpkispool nonfunctional --from out --date 2026-03-16 --host rpki.example.net`,
		Args: cobra.NoArgs,
	}
	n.question.define(cmd)
	defineAt(cmd, &n.at)
	n.period.define(cmd.Flags())
	flags, f := cmd.Flags(), &n.filter
	cli.ListVar(flags, &f.Hosts, "host", "HOST", "only CAs whose manifest is at this host", timeline.ParseHost)
	cli.ListVar(flags, &f.TrustAnchors, "ta", "NAME", "only CAs under this trust anchor", timeline.ParseTrustAnchor)
	cli.ListVar(flags, &f.Keys, "key", "SKI", "only the CA with this key identifier", timeline.ParseKey)
	cli.DurationVar(flags, &f.LongerThan, "longer-than", "", "only CAs seen down for longer than this, such as 90d")
	n.defineMaxAge(cmd)
	flags.Lookup("max-age").Usage += "; no CA is judged later than this after the newest"
	flags.BoolVar(&n.asJSON, "json", false, "print a JSON object for each interval")
	n.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		find, err := n.finder(cmd.Context())
		if err != nil {
			return err
		}
		return n.ask(cmd, func(a asking) error {
			cli.ExpectGarbage()
			outages, err := find(a.mirror)
			if outages != nil {
				a.left.skipCoverage(outages.Coverage)
			}
			if err != nil {
				return err
			}
			return n.answer(a, outages)
		})
	}
	return cmd
}

// finder returns the search that the flags ask for: at a moment, or over a span.
func (n *nonFunctional) finder(ctx context.Context) (func(*tables.Mirror) (*timeline.Outages, error), error) {
	if !n.at.IsZero() {
		return func(m *tables.Mirror) (*timeline.Outages, error) {
			return timeline.NonFunctionalAt(ctx, m, n.at, n.Question, n.filter)
		}, nil
	}
	if n.since.IsZero() && n.date.IsZero() {
		return nil, cli.Usage(errors.New("give --at, --since or --date"))
	}
	span, err := n.resolve()
	return func(m *tables.Mirror) (*timeline.Outages, error) {
		return timeline.NonFunctional(ctx, m, span, n.Question, n.filter)
	}, err
}

func (n *nonFunctional) answer(a asking, outages *timeline.Outages) error {
	if !n.asJSON {
		header := []string{"KEY", "TA", "FROM", "UNTIL", "START", "END", "MANIFEST"}
		a.out.align(cli.Table{Header: header, Separator: "\t"})
	}
	for _, o := range outages.Picked {
		if err := newJSONOutage(o).print(a.out, n.asJSON); err != nil {
			return err
		}
	}
	log := a.mirror.Log
	if outages.Silent > 0 {
		log.Warn("no CA is judged for " + describeAge(outages.Silent) + " in which no node ran; see --max-age")
	}
	for _, key := range outages.UnknownKeys {
		log.Warn("no run of the span names a key, so nothing is known of that CA", "key", fmt.Sprintf("%X", key))
	}
	if err := checkOutages(outages); err != nil {
		return err
	}
	if len(outages.Picked) == 0 && a.left.err() == nil {
		log.Info("no CA matches")
	}
	return nil
}

// checkOutages fails if the days that were read leave some CAs unjudged.
func checkOutages(outages *timeline.Outages) error {
	var lacks []string
	if outages.Blind > 0 {
		lacks = append(lacks, fmt.Sprintf("for %s no CCR names subordinate CAs, as those of rpki-client 9.6 do not",
			describeAge(outages.Blind)))
	}
	if untold := outages.Untold; len(untold) > 0 {
		lacks = append(lacks, fmt.Sprintf("the host or the trust anchor cannot be told for %s, such as that of %X, "+
			"since the archives lack a certificate; ask without --host and --ta to see all",
			cli.Count(len(untold), "interval"), untold[0].Payload))
	}
	if lacks == nil {
		return nil
	}
	return fmt.Errorf("the output is incomplete: %s", strings.Join(lacks, ", and "))
}

// A jsonOutage has null for what is not known.
type jsonOutage struct {
	Key             string    `json:"ski"`
	TrustAnchor     *string   `json:"ta"`
	Manifest        *string   `json:"rpkiManifest"`
	From            time.Time `json:"from"`
	Until           time.Time `json:"until"`
	Start           string    `json:"start"`
	End             string    `json:"end"`
	IsLowerBound    bool      `json:"lower_bound"`
	Nodes           int       `json:"nodes"`
	Of              int       `json:"of"`
	SeenDownSeconds int64     `json:"seen_down_seconds"`
}

var outageEnds = map[timeline.Edge]string{
	timeline.Withdrawn: "ended", timeline.Held: "ongoing", timeline.Unknown: "unknown",
}

func newJSONOutage(o timeline.Outage) jsonOutage {
	j := jsonOutage{
		Key: fmt.Sprintf("%X", o.Payload), From: o.From, Until: o.Until, Start: "failed", End: outageEnds[o.End],
		IsLowerBound: o.Start != timeline.Added, Nodes: o.Nodes, Of: o.Of,
		SeenDownSeconds: int64(o.SeenDown.Seconds()),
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
	from, until := j.From.Format(time.RFC3339), j.Until.Format(time.RFC3339)
	fields := []string{j.Key, text(j.TrustAnchor), from, until, j.Start, j.End, text(j.Manifest)}
	_, err := fmt.Fprintln(out, strings.Join(fields, "\t"))
	return err
}
