package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/restore"
	"rpkispool/internal/storeurl"
)

func newRestoreCommand() *cobra.Command {
	var src source
	var req restore.Request
	cmd := &cobra.Command{
		Use:   "restore (--from URL | ARCHIVE...) --node NAME --at TIME --to DIR",
		Short: "Rebuild a validator's cache as it was at a given time",
		Long: `Write the objects that the node's last CCR at or before TIME reaches, and its
trust anchors, at their cache paths and with their mtimes. Before the node's first
run of a day, that is its last of the day before.

Each object that is missing is named, and makes it exit 1 once the rest is written.
One that the node recorded as absent from its own cache is only a warning.`,
		Example: `  rpkispool restore --from out --node ams1 --at 2026-03-16T07:05:00Z --to cache
  rpkispool restore 20260316-*.tar.zst --node ams1 --at 20260316T070500Z --to cache`,
	}
	src.define(cmd)
	flags := cmd.Flags()
	cli.Var(flags, "node", "NAME", "", "the vantage point", func(text string) (err error) {
		req.Node, err = parseNode(text)
		return err
	})
	cli.TimeVar(flags, &req.At, "at", "the moment to restore", routes.ParseTime)
	flags.StringVar(&req.Dir, "to", "", "write the cache into `DIR`")
	flags.StringVar(&req.Scratch, "scratch", os.TempDir(), "keep temporary files under `DIR`")
	cli.Group(flags, cli.RareFlags, "scratch")
	src.defineLimits(cmd)
	cli.Require(cmd, "node", "at", "to")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if req.Dir == "" || src.from == "" && len(args) == 0 {
			return cli.Usage(errors.New("name a directory with --to, and the archives or a mirror with --from"))
		}
		if err := checkCacheDir(cmd, req.Dir); err != nil {
			return cli.Usage(err)
		}
		scanner, progress := src.scanner(cmd)
		defer progress.Stop()
		req.Scanner = scanner
		req.Log = cli.Logger(cmd)
		res, err := restoreLatest(cmd, src.from, args, req)
		if err != nil {
			return err
		}
		progress.Clear()
		fmt.Fprintf(cmd.OutOrStdout(), "restored the run of %s at %s: %s and %s in %s\n",
			req.Node, res.Time.Format(time.RFC3339),
			cli.Count(res.Objects, "object"), cli.Count(res.TrustAnchors, "trust anchor"), req.Dir)
		if res.Absent > 0 {
			req.Log.Warn("the node's own cache lacked " + cli.Count(res.Absent, "object") + ", named above")
		}
		if res.Missing > 0 {
			return fmt.Errorf("the cache lacks %s, named above", cli.Count(res.Missing, "object"))
		}
		return nil
	}
	return cmd
}

// checkCacheDir refuses a --to that is a store, as RPKISPOOL_TO is for all other commands.
func checkCacheDir(cmd *cobra.Command, dir string) error {
	source := "--to"
	if cli.FromEnvironment(cmd, "to") {
		source = "$" + cli.EnvName("to")
	}
	days, _ := fs.Glob(os.DirFS(dir), "[12][0-9][0-9][0-9]/[01][0-9]/[0-3][0-9]") // The pattern is sound.
	switch {
	case strings.Contains(dir, "://"):
		return fmt.Errorf("%s is a URL; give --to a local directory for the cache", source)
	case len(days) > 0:
		return fmt.Errorf("%s is %s, which holds days of an archive or an intake; give --to a directory of its own",
			source, dir)
	case source != "--to":
		cli.Logger(cmd).Warn("the cache goes where a variable says", "variable", cli.EnvName("to"), "dir", dir)
	}
	return nil
}

func restoreLatest(cmd *cobra.Command, from string, args []string,
	req restore.Request) (res restore.Result, err error) {
	ctx := cmd.Context()
	if len(args) == 0 {
		mirror, err := storeurl.Open(ctx, from)
		if err != nil {
			return res, err
		}
		return restore.FromMirror(ctx, mirror, req)
	}
	days, err := reading.Locate(ctx, args, time.Time{}, cmd.InOrStdin(), storeurl.Open)
	if err != nil {
		return res, err
	}
	return restore.FromDays(ctx, days, req)
}
