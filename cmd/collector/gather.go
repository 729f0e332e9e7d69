package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/cli"
	"rpkispool/internal/collector/gather"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/storeurl"
)

func newGatherCommand() *cobra.Command {
	var from, fromNodes []string
	var to string
	var lookback int
	opts := gather.Options{Parallel: 8}
	cmd := &cobra.Command{
		Use:   "gather (--from URL | --from-node NAME=URL)... --to URL",
		Short: "Copy what is new from the vantage points' stores into the intake",
		Long: `Copy each hourly tar and snapshot that the intake lacks, and read it back. It is
safe to repeat. A source that fails does not stop the others, but exits 1.

With --from-node, a file that is named for any other node is refused, so that one
vantage point cannot deliver as another.`,
		Example: `  collector gather --from-node ams1=s3://spool-ams1 --from-node syd1=gs://spool-syd1 --to s3://intake
  collector gather --from 's3://spool?endpoint=https://s3.example.net&profile=nyc1' --to /srv/intake --lookback 14`,
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&from, "from", nil, "a vantage point's store at this `URL`; may be repeated")
	flags.StringArrayVar(&fromNodes, "from-node", nil,
		"a store that may deliver only as one node, as `NAME=URL`; may be repeated")
	flags.StringVar(&to, "to", "", "the intake's `URL`")
	cli.CountVar(flags, &lookback, "lookback", "take only today and this many days before it (default: all)")
	flags.BoolVar(&opts.Verify, "verify", false, "also compare the bytes of files that the intake has")
	cli.CountVar(flags, &opts.Parallel, "parallel", "files to copy at once")
	flags.StringVar(&opts.Scratch, "scratch", os.TempDir(), "keep temporary files under `DIR`")
	cli.Group(flags, cli.RareFlags, "parallel", "scratch")
	cli.Require(cmd, "to")
	cmd.MarkFlagsOneRequired("from", "from-node")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if lookback > 0 {
			opts.Since = layout.Day(time.Now()).AddDate(0, 0, -lookback)
		}
		addresses, err := parseSources(from, fromNodes)
		if err != nil {
			return cli.Usage(err)
		}
		return runGather(cmd, addresses, to, opts)
	}
	return cmd
}

// A sourceAddress has a node if the source may deliver only as that one.
type sourceAddress struct{ node, url string }

func parseSources(from, fromNodes []string) (addresses []sourceAddress, _ error) {
	for _, url := range from {
		addresses = append(addresses, sourceAddress{url: url})
	}
	for _, text := range fromNodes {
		node, url, ok := strings.Cut(text, "=")
		node = strings.ToLower(node)
		// The text is not quoted, since a URL may hold a secret.
		if !ok || layout.CheckNode(node) != nil {
			return nil, errors.New("write --from-node NAME=URL, such as ams1=s3://spool-ams1")
		}
		addresses = append(addresses, sourceAddress{node, url})
	}
	return addresses, nil
}

func runGather(cmd *cobra.Command, from []sourceAddress, to string, opts gather.Options) error {
	opts.Log = cli.Logger(cmd)
	intake, err := storeurl.OpenWritable(cmd.Context(), to)
	if err != nil {
		return err
	}
	var sources []gather.Source
	for _, address := range from {
		source, err := storeurl.Open(cmd.Context(), address.url)
		switch {
		case errors.Is(err, buckets.ErrURL):
			return err
		case err != nil: // A profile may be gone, for instance.
			opts.Log.Error("failed", "cause", err)
		default:
			sources = append(sources, gather.Source{Bucket: source, Node: address.node})
		}
	}
	progress := cli.StartProgress(cmd)
	opts.Progress = progress.Update
	results, err := gather.Run(cmd.Context(), sources, intake, opts)
	progress.Stop()
	failed := len(from) - len(sources)
	for i, res := range results {
		line := fmt.Sprintf("copied %s (%s), %d already there",
			cli.Count(res.Copied, "file"), cli.Size(res.Bytes), res.Present)
		if len(res.Errs) > 0 {
			failed++
			line += ", " + cli.Count(len(res.Errs), "failure")
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", sources[i], line)
	}
	if err == nil && failed > 0 {
		err = fmt.Errorf("%d of %s failed", failed, cli.Count(len(from), "source"))
	}
	return err
}
