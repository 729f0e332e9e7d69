package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/cli"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A question is the flags of a command that asks a mirror, through its tables if it has any.
type question struct {
	source
	tables.Query
}

func (q *question) define(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&q.from, "from", "", "ask the mirror at this `URL`")
	cli.Require(cmd, "from")
	q.defineTables(cmd)
	cli.Var(cmd.Flags(), "node", "NAME", "", "go by this vantage point alone", func(text string) error {
		node, err := parseNode(text)
		q.Nodes = []string{node}
		return err
	})
}

func defineSelection(cmd *cobra.Command, s *tables.Selection) {
	listVar(cmd.Flags(), &s.ASes, "as", "AS", "only this origin, or this customer or provider of an ASPA", routes.ParseAS)
	listVar(cmd.Flags(), &s.Prefixes, "prefix", "PREFIX", "only ROA payloads that cover this prefix or address, or lie within it", routes.ParsePrefix)
}

func defineAt(cmd *cobra.Command, at *time.Time) {
	cli.Var(cmd.Flags(), "at", "TIME", "", "the moment to ask about", func(text string) (err error) {
		*at, err = routes.ParseTime(text)
		return err
	})
}

func (s *source) defineTables(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.tables, "tables", "", "the tables are under this `URL`, not beside the archives")
}

func (s *source) mirror(cmd *cobra.Command, scanner *reading.Scanner) (m *tables.Mirror, err error) {
	if s.from == "" {
		return nil, cli.Usage(errors.New("name a mirror with --from"))
	}
	m = &tables.Mirror{Scanner: scanner, Log: cli.Logger(cmd)}
	if m.Archives, err = buckets.Open(cmd.Context(), s.from); err == nil && s.tables != "" {
		m.Tables, err = buckets.Open(cmd.Context(), s.tables)
	}
	return m, err
}

// An asking is a question under way.
type asking struct {
	mirror *tables.Mirror
	out    output
	left   *gaps
}

// ask runs answer, and fails at the end if that had to pass over something.
func (q *question) ask(cmd *cobra.Command, answer func(asking) error) error {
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

func (g *gaps) skipFaults(faults []tables.Fault) {
	for _, f := range faults {
		g.skip(f.Member, errors.New(f.Cause))
	}
}

// describeRuns names the run that stands for each node.
func describeRuns(m *timeline.Moment) string {
	var runs []string
	for _, r := range m.Runs {
		runs = append(runs, r.Node+" at "+r.Time.Format(time.RFC3339))
	}
	return strings.Join(runs, ", ")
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
		line = fmt.Appendf(j.Prefix.AppendTo(append(line, ' ')), " %d", *j.MaxLength)
	}
	separator := " "
	for _, as := range j.Providers {
		line, separator = fmt.Appendf(line, "%sAS%d", separator, as), ","
	}
	return line
}
