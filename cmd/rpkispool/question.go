package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/storeurl"
	"rpkispool/internal/tables"
)

// A question is the flags of a command that asks a mirror, through its tables if it has any.
type question struct {
	source
	timeline.Question
}

func (q *question) define(cmd *cobra.Command) {
	cmd.Flags().StringVar(&q.from, "from", "", "ask the mirror at this `URL`")
	cli.Require(cmd, "from")
	q.defineTables(cmd)
	cli.Var(cmd.Flags(), "node", "NAME", "", "go by this vantage point alone", func(text string) error {
		node, err := parseNode(text)
		q.Nodes = []string{node}
		return err
	})
}

func (q *question) defineMaxAge(cmd *cobra.Command) {
	q.MaxAge = timeline.DefaultMaxAge
	cli.DurationVar(cmd.Flags(), &q.MaxAge, "max-age", "3h",
		"a node has no say if its last run is more than this older than the newest")
}

func defineSelection(cmd *cobra.Command, s *tables.Selection) {
	cli.ListVar(cmd.Flags(), &s.ASes, "as", "AS", "only this origin, or this customer or provider of an ASPA",
		routes.ParseAS)
	cli.ListVar(cmd.Flags(), &s.Prefixes, "prefix", "PREFIX",
		"only ROA payloads that cover this prefix or address, or lie within it", routes.ParsePrefix)
	cmd.Flags().BoolVar(&s.Exact, "exact", false, "with --prefix, only the payloads of just that prefix")
}

func checkSelection(cmd *cobra.Command, s tables.Selection) error {
	if s.Exact && len(s.Prefixes) == 0 && !cli.FromEnvironment(cmd, "exact") {
		return cli.Usage(errors.New("--exact needs --prefix"))
	}
	return nil
}

func defineAt(cmd *cobra.Command, at *time.Time) {
	cli.TimeVar(cmd.Flags(), at, "at", "the moment to ask about", routes.ParseTime)
}

func (s *source) defineTables(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.tables, "tables", "", "the tables are under this `URL`, not beside the archives")
	cli.Group(cmd.Flags(), cli.RareFlags, "tables")
}

func (s *source) mirror(cmd *cobra.Command, scanner *reading.Scanner) (*tables.Mirror, error) {
	if s.from == "" {
		return nil, cli.Usage(errors.New("name a mirror with --from"))
	}
	archives, err := storeurl.Open(cmd.Context(), s.from)
	if err != nil {
		return nil, err
	}
	m := &tables.Mirror{Archives: archives, Scanner: scanner, Log: cli.Logger(cmd)}
	if s.tables != "" {
		m.Tables, err = storeurl.Open(cmd.Context(), s.tables)
	}
	return m, err
}

// An asking is a question under way.
type asking struct {
	mirror *tables.Mirror
	out    *output
	left   *gaps
}

// ask runs answer, and fails at the end if that had to pass over something.
func (q *question) ask(cmd *cobra.Command, answer func(asking) error) error {
	if err := checkSelection(cmd, q.Selection); err != nil {
		return err
	}
	warnOfVariables(cmd)
	scanner, progress := q.scanner(cmd)
	defer progress.Stop()
	m, err := q.mirror(cmd, scanner)
	if err != nil {
		return err
	}
	a := asking{m, newOutput(cmd, progress), &gaps{cmd: cmd}}
	return a.out.finish(answer(a), a.left)
}

// moment returns the nodes' state at a time, and names what would have counted and does not.
func (a asking) moment(ctx context.Context, at time.Time, q timeline.Question) (*timeline.Moment, error) {
	m, err := timeline.At(ctx, a.mirror, at, q, a.left.skipDay)
	if err != nil {
		return nil, err
	}
	a.left.skipFaults(m.Faults)
	if len(m.Behind) > 0 {
		a.mirror.Log.Warn("some nodes are too far behind to have a say; see --max-age", "runs", describeRuns(m.Behind))
	}
	return m, nil
}

// describeRuns names each run's node and time.
func describeRuns(runs []timeline.Run) string {
	var texts []string
	for _, r := range runs {
		texts = append(texts, r.Node+" at "+r.Time.Format(time.RFC3339))
	}
	return strings.Join(texts, ", ")
}

// describeAge leaves out units that are zero at the end, as in 3h or 1h5m.
func describeAge(age time.Duration) string {
	text := age.Truncate(time.Second).String()
	text = strings.Replace(text, "m0s", "m", 1)
	return strings.Replace(text, "h0m", "h", 1)
}

// A jsonPayload is a ROA payload or an ASPA, as changes and history print it.
type jsonPayload struct {
	Type      string       `json:"type"`
	AS        uint32       `json:"as"`
	Prefix    netip.Prefix `json:"prefix,omitzero"`
	MaxLength *int         `json:"max_length,omitempty"`
	Providers []uint32     `json:"providers,omitzero"`
}

func vrpPayload(v ccr.VRP) jsonPayload {
	return jsonPayload{Type: "ROA", AS: v.AS, Prefix: v.Prefix, MaxLength: &v.MaxLength}
}

func aspaPayload(a tables.ASPA) jsonPayload {
	return jsonPayload{Type: "ASPA", AS: a.Customer, Providers: a.Providers()}
}

func (j jsonPayload) appendText(line []byte) []byte {
	line = fmt.Appendf(line, "%s AS%d", j.Type, j.AS)
	if j.MaxLength != nil {
		line = fmt.Appendf(line, " %s %d", j.Prefix, *j.MaxLength)
	}
	separator := " "
	for _, as := range j.Providers {
		line = fmt.Appendf(line, "%sAS%d", separator, as)
		separator = ","
	}
	return line
}
