package main

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/buckets"
	"rpkispool/internal/cli"
	"rpkispool/internal/cli/metrics"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/pages"
	"rpkispool/internal/storeurl"
	"rpkispool/pipeline"
)

func newPublishCommand() *cobra.Command {
	var p pipeline.Publisher
	var from, tablesURL, keyFile string
	var to []string
	var lookback int
	cmd := &cobra.Command{
		Use:   "publish --from URL --to URL...",
		Short: "Bring mirrors up to date, and give them index pages",
		Long: `Copy each published day that a mirror lacks or has in another build, with its
hashes checked and its report last. Days that the origin no longer has stay in
the mirror. A day's tables follow it, also when they are made later. Every
directory of the mirror gets an index.html.

Nothing sound is replaced with something worse, and damage that the listings show makes it
exit 1. A mirror keeps its earlier keys, and what the flags for the pages last said. The
value - removes what such a flag said.`,
		Example: `  compactor publish --from s3://archive --to /var/www/rpkispool --to gs://public-mirror
  compactor publish --from https://mirror.example.net/rpkispool --to /srv/rpkispool --lookback 30`,
	}
	flags := cmd.Flags()
	flags.StringVar(&from, "from", "", "the origin's `URL`")
	flags.StringArrayVar(&to, "to", nil, "a mirror's `URL`; may be repeated")
	flags.StringVar(&tablesURL, "tables", "", "the origin's tables are under this `URL`, not beside its archives")
	cli.Group(flags, cli.RareFlags, "tables")
	flags.StringArrayVar(&p.PublicURLs, "public-url", nil, "the `URL` at which readers find a mirror, for the commands on its pages; one for each --to")
	flags.StringVar(&keyFile, "public-key", "", "add the signify key in `FILE` to the mirrors, as their current one")
	flags.StringVar(&p.About.Name, "mirror-name", "", "head each page with this `NAME`")
	flags.StringVar(&p.About.Contact, "contact", "", "show this `TEXT`, mail address or URL as the contact")
	flags.StringVar(&p.About.Licence, "licence", "", "show this `TEXT` or URL as the licence of the data")
	flags.StringVar(&p.About.ProgramURL, "program-url", "", "readers get the rpkispool program at this `URL`")
	cli.Group(flags, "Flags for the pages", "public-url", "public-key", "mirror-name", "contact", "licence", "program-url")
	cli.DayVar(flags, &p.Since, "since", "the first day (default: the origin's first)")
	cli.DayVar(flags, &p.Until, "until", "the last day (default: the origin's last)")
	cli.CountVar(flags, &lookback, "lookback", "without --since, take only this many days, up to --until or yesterday")
	flags.BoolVar(&p.Verify, "verify", false, "hash every file of the mirrors, and mend those that differ")
	flags.BoolVar(&p.Rebuild, "rebuild", false, "also replace sound archives that another tool left in a mirror")
	scratchVar(flags, &p.Scratch)
	cli.Require(cmd, "from", "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if p.Until.IsZero() && (lookback > 0 || !p.Since.IsZero()) {
			p.Until = layout.Day(time.Now()).AddDate(0, 0, -1)
		}
		if p.Since.IsZero() && lookback > 0 {
			p.Since = p.Until.AddDate(0, 0, 1-lookback)
		}
		if err := checkRange(p.Since, p.Until); err != nil {
			return err
		}
		if err := checkPublicURLs(p.PublicURLs, len(to)); err != nil {
			return cli.Usage(err)
		}
		markRemovals(cmd, &p.About)
		if p.About.ProgramURL != "" && !isPublic(p.About.ProgramURL) {
			return cli.Usage(errors.New("--program-url is shown to all: write an http(s):// URL without a password"))
		}
		p.PublicKey, err = readPublicKey(keyFile)
		if err != nil {
			return cli.Usage(fmt.Errorf("--public-key: %w", err))
		}
		p.From, err = storeurl.Open(cmd.Context(), from)
		if err == nil && tablesURL != "" {
			p.Tables, err = storeurl.Open(cmd.Context(), tablesURL)
		}
		if err != nil {
			return err
		}
		return publish(cmd, &p, to)
	}
	return new(metrics.Recorder).Attach(cmd, "publish")
}

func checkPublicURLs(addresses []string, mirrors int) error {
	if len(addresses) > 0 && len(addresses) != mirrors {
		return errors.New("give one --public-url for each --to, in the same order")
	}
	for _, address := range addresses {
		if !isPublic(address) || strings.ContainsAny(address, "?#") {
			return errors.New("--public-url is shown to all: write an http(s):// URL without a password or a query")
		}
	}
	return nil
}

func isPublic(address string) bool {
	if address == pages.None {
		return true
	}
	u, err := url.Parse(address)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil
}

// readPublicKey returns the file only if it is a public key, and never a secret one.
func readPublicKey(name string) ([]byte, error) {
	if name == "" {
		return nil, nil
	}
	key, err := signify.ReadPublicKey(name)
	if err != nil {
		return nil, err
	}
	return key.File(), nil
}

// markRemovals takes a flag for the pages that is typed empty as the wish to remove its value.
func markRemovals(cmd *cobra.Command, about *pipeline.About) {
	fields := map[string]*string{
		"mirror-name": &about.Name,
		"contact":     &about.Contact,
		"licence":     &about.Licence,
		"program-url": &about.ProgramURL,
	}
	for flag, field := range fields {
		if *field == "" && cli.IsTyped(cmd, flag) {
			*field = pages.None
		}
	}
}

func publish(cmd *cobra.Command, p *pipeline.Publisher, to []string) error {
	p.Log = cli.Logger(cmd)
	public := p.PublicURLs
	p.PublicURLs = nil
	for i, address := range to {
		mirror, err := storeurl.OpenWritable(cmd.Context(), address)
		switch {
		case errors.Is(err, buckets.ErrURL):
			return err
		case err != nil:
			p.Log.Error("failed", "cause", err)
		default:
			p.To = append(p.To, mirror)
			if i < len(public) {
				p.PublicURLs = append(p.PublicURLs, public[i])
			}
		}
	}
	progress := cli.StartProgress(cmd)
	p.DayProgress = func(day time.Time, stage string, done, total int64) {
		progress.Begin(day, "download", "copy")
		progress.Update(stage, done, total)
	}
	results, err := p.Run(cmd.Context())
	progress.Stop()
	failed := len(to) - len(p.To)
	for _, res := range results {
		line := fmt.Sprintf("copied %s, %d up to date", cli.Count(len(res.Copied), "day"), res.Unchanged)
		if len(res.Tables) > 0 {
			line += ", and the tables of " + cli.Count(len(res.Tables), "day")
		}
		if len(res.Skipped) > 0 {
			line += fmt.Sprintf(", %d skipped", len(res.Skipped))
		}
		if len(res.Errs) > 0 {
			failed++
			line += ", " + cli.Count(len(res.Errs), "failure")
		} else if len(res.Copied)+len(res.Skipped)+res.Unchanged == 0 && err == nil {
			p.Log.Warn("the origin has no day to copy; is it the right one, and mounted?", "origin", p.From.String())
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", res.Mirror, line)
	}
	if err == nil && failed > 0 {
		err = fmt.Errorf("%d of %s failed", failed, cli.Count(len(to), "mirror"))
	}
	return err
}
