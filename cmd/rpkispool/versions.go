package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/questions/versions"
)

func newVersionsCommand() *cobra.Command {
	var (
		q      question
		within period
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "versions --from URL (--since TIME [--until TIME] | --date DAY) URI",
		Short: "List each version of an object, or of all in a CA's directory",
		Long: `Print a line for each version at the rsync URI and each node that had it, with
tabs between: URI, SHA-256, node, and the node's first and last run with it. Each
node's last run at or before --since counts too.

rpkispool cat --sha256 gets a version.`,
		Example: `  rpkispool versions --from out --since 2026-03-16 --until 2026-03-17 rsync://rpki.example.net/repo/a.roa
  rpkispool versions --from out --date 2026-03-16 rsync://rpki.example.net/repo/ --json`,
		Args: cobra.ExactArgs(1),
	}
	q.define(cmd)
	within.define(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each version")
	q.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		place, err := versions.ParsePlace(args[0])
		if err != nil {
			return cli.Usage(fmt.Errorf("%q: %w", args[0], err))
		}
		span, err := within.resolve()
		if err != nil {
			return err
		}
		return q.ask(cmd, func(a asking) error {
			cli.ExpectGarbage()
			var coverage timeline.Coverage
			s := versions.Search{
				Mirror: a.mirror, Place: place, Since: span.Since, Until: span.Until, Nodes: q.Nodes,
				Skip: a.left.skip, Absent: coverage.AddGap,
			}
			found, err := s.Run(cmd.Context())
			coverage.Close(span)
			a.left.skipCoverage(coverage)
			if !asJSON {
				a.out.align(cli.Table{Header: []string{"URI", "SHA256", "NODE", "FIRST", "LAST"}, Separator: "\t"})
			}
			if err == nil && len(found) == 0 && a.left.err() == nil {
				cli.Logger(cmd).Warn("no run of the span reaches an object there", "uri", args[0])
			}
			for i := 0; i < len(found) && err == nil; i++ {
				err = printVersion(a.out, found[i], asJSON)
			}
			return err
		})
	}
	return cmd
}

type jsonVersion struct {
	URI    string         `json:"uri"`
	SHA256 string         `json:"sha256"`
	First  time.Time      `json:"first"`
	Last   time.Time      `json:"last"`
	Nodes  []jsonSighting `json:"nodes"`
}

type jsonSighting struct {
	Node  string    `json:"node"`
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
}

func printVersion(out *output, v versions.Version, asJSON bool) error {
	j := jsonVersion{URI: v.URI, SHA256: hex.EncodeToString(v.Sum[:])}
	j.First, j.Last = v.Span()
	var text []byte
	for _, s := range v.Nodes {
		j.Nodes = append(j.Nodes, jsonSighting(s))
		first, last := s.First.Format(time.RFC3339), s.Last.Format(time.RFC3339)
		text = fmt.Appendf(text, "%s\t%s\t%s\t%s\t%s\n", layout.Printable(v.URI), j.SHA256, s.Node, first, last)
	}
	if asJSON {
		return json.NewEncoder(out).Encode(j)
	}
	_, err := out.Write(text)
	return err
}
