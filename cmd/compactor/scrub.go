package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/cli/metrics"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/scrub"
	"rpkispool/internal/reading/daydir"
	"rpkispool/internal/storeurl"
	"rpkispool/storage/dir"
)

const defaultCycle = 90 // days

// scrubFlags are those that name places and files. The others go straight into the job.
type scrubFlags struct {
	from, journal string
	sources, keys []string
	asJSON        bool
}

func newScrubCommand() *cobra.Command {
	var f scrubFlags
	var rec metrics.Recorder
	job := scrub.Job{Cycle: defaultCycle, Now: time.Now}
	cmd := &cobra.Command{
		Use:   "scrub --from STORE [--repair-from URL]... [--cycle N] [--since DAY] [--until DAY] [--public-key FILE]... [--json]",
		Short: "Find damage in published days, and mend it from other stores",
		Long: `Judge each day of an archive, a mirror or a web server by its listing, and read
every byte of about an Nth of them, with their tables. Daily runs thus read everything
in N days. Without --repair-from, no day is changed.

With --repair-from, replace each damaged file with the same bytes from whichever source
has them, and fetch the days that only a source has. An older build is never taken.

Exit 0 if all is intact or mended. Otherwise name each file, what is wrong with it and
the remedy, and exit 1.`,
		Example: `  compactor scrub --from s3://archive
  compactor scrub --from s3://archive --cycle 1 --since 2026-03-01 --until 2026-03-31
  compactor scrub --from s3://archive --repair-from https://mirror.example.net --public-key rpkispool.pub`,
	}
	flags := cmd.Flags()
	flags.StringVar(&f.from, "from", "", "scrub the store at this `URL`")
	flags.StringArrayVar(&f.sources, "repair-from", nil, "mend it from the archive or mirror at this `URL`; may be repeated")
	cli.CountVar(flags, &job.Cycle, "cycle", "read an Nth of the days; 1 reads all")
	cli.DayVar(flags, &job.Since, "since", "the first day (default: the store's first)")
	cli.DayVar(flags, &job.Until, "until", "the last day (default: the store's last)")
	flags.StringArrayVar(&f.keys, "public-key", nil, "check signatures with the signify key in `FILE`, and fetch only signed days; may be repeated")
	flags.BoolVar(&f.asJSON, "json", false, "write JSON")
	flags.StringVar(&f.journal, "journal", "", "remember under this `URL` what was read (default: in the store, or else in the user's cache)")
	cli.Group(flags, cli.RareFlags, "journal")
	scratchVar(flags, &job.Scratch)
	cli.Require(cmd, "from")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkRange(job.Since, job.Until); err != nil {
			return err
		}
		if err := f.open(cmd.Context(), &job); err != nil {
			return err
		}
		res, err := runScrub(cmd, &job, f.asJSON)
		if res != nil {
			rec.Scrub(res, job.Cycle)
		}
		return err
	}
	return rec.Attach(cmd, "scrub")
}

func (f *scrubFlags) open(ctx context.Context, job *scrub.Job) (err error) {
	for _, name := range f.keys {
		key, err := signify.ReadPublicKey(name)
		if err != nil {
			return cli.Usage(fmt.Errorf("--public-key: %w", err))
		}
		job.Keys = append(job.Keys, key)
	}
	open := storeurl.Open
	if len(f.sources) > 0 {
		open = storeurl.OpenWritable
	}
	job.Store, err = open(ctx, f.from)
	if err != nil {
		return err
	}
	job.Sources, err = storeurl.OpenAll(ctx, storeurl.Open, f.sources)
	if err != nil {
		return fmt.Errorf("--repair-from: %w", err)
	}
	if f.journal != "" {
		job.Journal, err = storeurl.OpenWritable(ctx, f.journal)
		if err != nil {
			return fmt.Errorf("--journal: %w", err)
		}
	}
	if cache, err := os.UserCacheDir(); err == nil {
		job.Spare = dir.New(filepath.Join(cache, "rpkispool"), dir.Options{Make: true})
	}
	return nil
}

func runScrub(cmd *cobra.Command, job *scrub.Job, asJSON bool) (*scrub.Result, error) {
	out := cmd.OutOrStdout()
	progress := cli.StartProgress(cmd)
	defer progress.Stop()
	job.Log = cli.Logger(cmd)
	job.Progress = func(day time.Time, stage string, done, total int64) {
		progress.Begin(day)
		progress.Update(stage, done, total)
	}
	job.Done = func(day scrub.Day) {
		progress.Clear()
		if !asJSON {
			printScrubbed(out, day)
		}
	}
	res, err := job.Run(cmd.Context())
	progress.Stop()
	if res == nil {
		return nil, err
	}
	if asJSON {
		err = errors.Join(err, json.NewEncoder(out).Encode(describeScrub(res)))
	} else {
		fmt.Fprintf(out, "%s  %s\n", job.Store, summariseScrub(res))
	}
	if left := res.Count(func(d scrub.Day) bool { return !d.IsWell() }); left > 0 {
		err = errors.Join(fmt.Errorf("%s not known to be intact", english.Plural(left, "day is", "days are")), err)
	}
	return res, err
}

var scrubStates = map[daydir.State]string{
	daydir.Intact:   "intact",
	daydir.Damaged:  "DAMAGED",
	daydir.UnderWay: "UNDER WAY",
	daydir.Unknown:  "UNKNOWN",
	daydir.Absent:   "ABSENT",
}

func printScrubbed(w io.Writer, day scrub.Day) {
	line := scrubStates[day.State]
	if day.IsRead && day.State == daydir.Intact {
		line += ", " + cli.Size(day.Size)
	}
	if len(day.Mended) > 0 {
		line += "; mended " + strings.Join(day.Mended, ", ")
	}
	fmt.Fprintf(w, "%s  %s\n", day.Date.Format(time.DateOnly), line)
	for i, f := range day.Findings {
		fmt.Fprintf(w, "  %s: %s\n", f.URL, layout.Printable(f.Cause))
		if i == len(day.Findings)-1 || day.Findings[i+1].Remedy != f.Remedy {
			fmt.Fprintf(w, "    remedy: %s\n", f.Remedy)
		}
	}
	if day.Cause != nil {
		fmt.Fprintf(w, "  %s\n    remedy: clear that cause, and scrub again\n", layout.Printable(day.Cause.Error()))
	}
}

func summariseScrub(res *scrub.Result) string {
	read := res.Count(func(d scrub.Day) bool { return d.IsRead })
	text := fmt.Sprintf("judged %s, and read %d to the last byte", cli.Count(len(res.Days), "day"), read)
	if mended := res.Count(func(d scrub.Day) bool { return len(d.Mended) > 0 }); mended > 0 {
		text += fmt.Sprintf("; %d mended", mended)
	}
	for _, state := range []daydir.State{daydir.Damaged, daydir.UnderWay, daydir.Unknown, daydir.Absent} {
		if n := res.Count(func(d scrub.Day) bool { return d.State == state }); n > 0 {
			text += fmt.Sprintf("; %d %s", n, strings.ToLower(scrubStates[state]))
		}
	}
	return text
}

type scrubJSON struct {
	Version int            `json:"version"`
	Days    []scrubbedJSON `json:"days"`
}

type scrubbedJSON struct {
	Date     string        `json:"date"`
	State    daydir.State  `json:"state"`
	Read     bool          `json:"read"`
	Mended   []string      `json:"mended"`
	Findings []findingJSON `json:"findings"`
	Error    string        `json:"error,omitempty"`
}

type findingJSON struct {
	Name   string `json:"file"`
	URL    string `json:"url"`
	Cause  string `json:"cause"`
	Remedy string `json:"remedy"`
}

// describeScrub gives no list as nil, so that none is null in JSON.
func describeScrub(res *scrub.Result) scrubJSON {
	out := scrubJSON{Version: 1}
	for _, day := range res.Days {
		d := scrubbedJSON{Date: day.Date.Format(time.DateOnly), State: day.State, Read: day.IsRead, Findings: []findingJSON{}}
		d.Mended = append([]string{}, day.Mended...)
		for _, f := range day.Findings {
			d.Findings = append(d.Findings, findingJSON(f))
		}
		if day.Cause != nil {
			d.Error = day.Cause.Error()
		}
		out.Days = append(out.Days, d)
	}
	return out
}
