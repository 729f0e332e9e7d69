package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/verify"
)

func newVerifyCommand() *cobra.Command {
	var (
		src      source
		opts     verify.Options
		keyFile  string
		asJSON   bool
		noTables bool
	)
	cmd := &cobra.Command{
		Use:   "verify (--from URL --date DAY | ARCHIVE...)",
		Short: "Check a day's archives and side files",
		Long: `Check each name, hash, mtime and CCR, the Zstandard window, that each object is
referenced, and that all which the CCRs reach is in the day's two archives.
SHA256 and the report are checked where they lie beside the archives. With
--from, so are the day's tables, which takes a second pass over the rpkispool.

A fault makes it exit 1. A warning does not.`,
		Example: `  rpkispool verify --from out --date 2026-03-16
  rpkispool verify --from https://mirror.example.net --date yesterday --public-key rpkispool.pub
  rpkispool verify --json 20260316-initstate.tar.zst 20260316-rpkispool.tar.zst`,
	}
	src.define(cmd)
	src.defineTables(cmd)
	src.defineDate(cmd)
	cmd.Flags().StringVar(&keyFile, "public-key", "", "check SHA256.sig with the signify key in `FILE`")
	cmd.Flags().BoolVar(&opts.TarHash, "tar-hash", false,
		"check the report's SHA-256 of each tar too, not only of each file; slower")
	cmd.Flags().BoolVar(&noTables, "no-tables", false, "leave the day's tables unchecked")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each day")
	src.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if keyFile != "" {
			opts.Key, err = signify.ReadPublicKey(keyFile)
			if err != nil {
				return cli.Usage(fmt.Errorf("--public-key: %w", err))
			}
		}
		scanner, progress := src.scanner(cmd)
		defer progress.Stop()
		faults := 0
		err = src.eachDay(cmd, args, span{}, &gaps{}, func(day reading.Day) error {
			res, err := verify.Day(cmd.Context(), scanner, day, opts)
			if err == nil && len(args) == 0 && !noTables {
				err = checkTables(cmd, &src, scanner, day, &res)
			}
			if err != nil {
				return err
			}
			progress.Clear()
			faults += res.FaultCount
			if asJSON {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(res)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), verdict(res))
			return err
		})
		if err == nil && faults > 0 {
			err = fmt.Errorf("found %s", cli.Count(faults, "fault"))
		}
		return err
	}
	return cmd
}

func verdict(res verify.Result) string {
	var b strings.Builder
	section := func(label, noun string, findings []verify.Finding, count int) {
		for _, f := range findings {
			fmt.Fprintf(&b, "%s [%s] ", label, f.Check)
			for _, place := range []string{f.File, f.Member} {
				if place != "" {
					fmt.Fprintf(&b, "%s: ", layout.Printable(place))
				}
			}
			fmt.Fprintln(&b, layout.Printable(f.Cause))
		}
		if more := count - len(findings); more > 0 {
			fmt.Fprintf(&b, "%s and %s\n", label, cli.Count(more, "more "+noun))
		}
	}
	section("warning", "warning", res.Warnings, res.WarningCount)
	section("FAULT", "fault", res.Faults, res.FaultCount)
	word := "FAILED"
	if res.OK {
		word = "OK"
	}
	fmt.Fprintf(&b, "%s  %s: %s, %s; checked %s and %s (%s)\n", cmp.Or(res.Date, "undated"), word,
		cli.Count(res.FaultCount, "fault"), cli.Count(res.WarningCount, "warning"),
		cli.Count(res.Members, "member"), cli.Count(res.CCRs, "CCR"), layout.Printable(strings.Join(res.Files, ", ")))
	return b.String()
}
