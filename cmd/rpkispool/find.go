package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/find"
)

// A search is the flags of ls and cat.
type search struct {
	source
	span
	exact  time.Time
	filter find.Filter
}

func (s *search) define(cmd *cobra.Command) {
	s.source.define(cmd)
	s.defineDate(cmd)
	flags, f := cmd.Flags(), &s.filter
	cli.Var(flags, "archive", "initstate|rpkispool", "", "only this archive", func(kind string) error {
		f.Archive = strings.ToLower(kind)
		if f.Archive != layout.Initstate && f.Archive != layout.Rpkispool {
			return errors.New("choose initstate or rpkispool")
		}
		return nil
	})
	flags.BoolVar(&f.Runs, "runs", false, "only the files of validator runs")
	cli.ListVar(flags, &f.Nodes, "node", "NAME", "only this node's runs and snapshot", parseNode)
	cli.TimeVar(flags, &s.exact, "time", "only what has exactly this time", routes.ParseTime)
	s.span.define(flags)
	const typeUsage = "only this type, such as roa, mft, cer, crl, asa, ccr or log"
	cli.ListVar(flags, &f.Types, "type", "TYPE", typeUsage, func(text string) (string, error) {
		text = strings.ToLower(strings.TrimPrefix(text, "."))
		if text == "" {
			return "", errors.New("write a file extension")
		}
		return text, nil
	})
	cli.ListVar(flags, &f.Names, "name", "PATTERN", "only names that end in this name, rsync URI or shell pattern",
		find.ParsePattern)
	cli.ListVar(flags, &f.Sums, "sha256", "HASH", "only this content, in hexadecimal or base64url", find.ParseSum)
	cmd.MarkFlagsMutuallyExclusive("time", "since")
	cmd.MarkFlagsMutuallyExclusive("time", "until")
}

// run gives each day to read, with a Finder and the output.
func (s *search) run(cmd *cobra.Command, args []string, read func(*find.Finder, reading.Day, *output) error) error {
	if !s.exact.IsZero() {
		s.span = span{s.exact, s.exact}
	}
	f := s.filter
	f.Since = s.since
	f.Until = s.until
	slices.SortFunc(f.Sums, func(a, b reading.Sum) int { return bytes.Compare(a[:], b[:]) })
	f.Sums = slices.Compact(f.Sums)
	if f.MissesVersions() {
		cli.Logger(cmd).Warn("a name finds only the initstate's copy of an object, since later ones are stored by hash; rpkispool versions lists all")
	}
	scanner, progress := s.scanner(cmd)
	defer progress.Stop()
	left, out := &gaps{cmd: cmd}, newOutput(cmd, progress)
	finder := &find.Finder{Scanner: scanner, Filter: f, Skip: left.skip}
	err := s.eachDay(cmd, args, s.span, left, func(day reading.Day) error { return read(finder, day, out) })
	if errors.Is(err, find.ErrAllFound) {
		err = nil
	}
	if err := out.finish(err, left); err != nil {
		return err
	}
	if unknown, met := finder.UnknownNodes(); len(unknown) > 0 && len(f.Sums) == 0 {
		cli.Logger(cmd).Warn("found nothing of a node", "node", strings.Join(unknown, ", "),
			"found", strings.Join(met, ", "))
	}
	if unfound := finder.Unfound(); len(unfound) > 0 {
		return fmt.Errorf("no member matches the SHA-256 %x", unfound)
	}
	return nil
}

func newLsCommand() *cobra.Command {
	var s search
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "ls (--from URL --date DAY | ARCHIVE...)",
		Short: "List members by node, time, type, name or hash",
		Long: `Print the time, size, type and name of each member that passes all filters, with
tabs between. The time of a run's file is the one in its name; an object's is its
mtime. Runs are listed from the day's report where there is one, without a download.`,
		Example: `  rpkispool ls --from out --date 2026-03-16 --runs
  rpkispool ls --from out --date 2026-03-16 --node ams1 --type ccr
  rpkispool ls 20260316-rpkispool.tar.zst --type roa --since 2026-03-16T12:00:00Z`,
	}
	s.define(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each member")
	s.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		listed := false
		err := s.run(cmd, args, func(finder *find.Finder, day reading.Day, out *output) error {
			var line []byte
			encoder := json.NewEncoder(out)
			return finder.List(cmd.Context(), day, func(e *find.Entry) error {
				if !listed && !asJSON {
					header := []string{"TIME", "SIZE", "TYPE", "NAME"}
					out.align(cli.Table{Header: header, Separator: "\t", Widths: []int{20, 8, 7}})
				}
				listed = true
				if asJSON {
					stamp := e.Time.Format(time.RFC3339)
					return encoder.Encode(jsonEntry{e.Archive, e.Name, e.Size, stamp, e.MTime, e.Type, e.Node})
				}
				line = appendEntry(line[:0], e)
				_, err := out.Write(line)
				return err
			})
		})
		if err == nil && !listed {
			cli.Logger(cmd).Warn("no member matches")
		}
		return err
	}
	return cmd
}

type jsonEntry struct {
	Archive string `json:"archive"`
	Name    string `json:"name"`
	Size    int64  `json:"size"`
	Time    string `json:"time"`
	MTime   int64  `json:"mtime"`
	Type    string `json:"type"`
	Node    string `json:"node,omitempty"`
}

// appendEntry does without fmt, since an initstate has millions of lines.
func appendEntry(line []byte, e *find.Entry) []byte {
	line = append(e.Time.AppendFormat(line, time.RFC3339), '\t')
	line = append(strconv.AppendInt(line, e.Size, 10), '\t')
	line = append(append(line, layout.Printable(e.Type)...), '\t')
	return append(append(line, layout.Printable(e.Name)...), '\n')
}

func newCatCommand() *cobra.Command {
	var s search
	cmd := &cobra.Command{
		Use:   "cat (--from URL --date DAY | ARCHIVE...) FILTER...",
		Short: "Write members to standard output",
		Long: `Write the bytes of each member that passes all filters, one after the other.
With --sha256 each content is written once, and reading stops when all are found.`,
		Example: `  rpkispool cat --from out --node ams1 --time 20260316T070500Z --type log
  rpkispool cat --from out --date 2026-03-16 --name ams1/ta/testta/testta.cer > testta.cer
  rpkispool cat 20260316-rpkispool.tar.zst --sha256 "$hash" | openssl asn1parse -inform der`,
	}
	s.define(cmd)
	s.defineLimits(cmd)
	cmd.MarkFlagsOneRequired("name", "sha256", "type", "node", "time", "since", "until", "runs")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		written := 0
		err := s.run(cmd, args, func(finder *find.Finder, day reading.Day, out *output) error {
			return finder.Read(cmd.Context(), day, func(e *find.Entry, data []byte) error {
				if out.terminal && !isText(data) {
					return fmt.Errorf("%s is not text; send the output to a file or a pipe", layout.Printable(e.Name))
				}
				written++
				cli.Logger(cmd).Debug("writing", "member", e.Name)
				_, err := out.Write(data)
				return err
			})
		})
		if err == nil && written == 0 {
			err = errors.New("no member matches")
		}
		return err
	}
	return cmd
}

// isText reports whether data cannot steer a terminal.
func isText(data []byte) bool {
	steers := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	return utf8.Valid(data) && !bytes.ContainsFunc(data, steers)
}
