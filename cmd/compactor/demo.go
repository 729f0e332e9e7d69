package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/storeurl"
	"rpkispool/internal/tables"
	"rpkispool/pipeline"
	"rpkispool/storage"
)

// demoWorld is about a hundredth of the global RPKI.
var demoWorld = synth.Config{CAs: 500, Nodes: 4, Hours: 24, Interval: 20 * time.Minute}

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo [DIR]",
		Short: "Generate a small day, and compact and tabulate it",
		Long: `Generate a small synthetic day from several nodes under DIR/intake, and publish
it with its tables under DIR/archive. DIR must be new or empty; by default it is a
new temporary directory, which is left for you to look at.`,
		Example: "  compactor demo\n  compactor demo ./try",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir, err := demoDir(args)
			if err != nil {
				return err
			}
			intake, archive := filepath.Join(dir, "intake"), filepath.Join(dir, "archive")
			r, made, err := runDemo(cmd, intake, archive)
			if err == nil {
				printDemo(cmd.OutOrStdout(), r, made, intake, archive)
			}
			return err
		},
	}
}

// demoDir refuses a directory that is in use: synthetic objects must never land
// in a real intake.
func demoDir(args []string) (string, error) {
	if len(args) == 0 {
		return os.MkdirTemp("", "rpkispool-demo-")
	}
	if entries, err := os.ReadDir(args[0]); len(entries) > 0 {
		return "", cli.Usage(fmt.Errorf("%s is not empty: give the demo a directory of its own", args[0]))
	} else if err != nil && !errors.Is(err, os.ErrNotExist) {
		return "", err
	}
	return args[0], nil
}

func runDemo(cmd *cobra.Command, intake, archive string) (r report.Report, made tables.Made, err error) {
	progress := cli.StartProgress(cmd)
	defer progress.Stop()
	progress.Update("generate a day", 0, 0)
	world := synth.New(demoWorld)
	if err := world.WriteIntake(intake); err != nil {
		return r, made, err
	}
	stores, err := storeurl.OpenAll(cmd.Context(), storeurl.OpenWritable, []string{intake, archive})
	if err != nil {
		return r, made, err
	}
	b := pipeline.Builder{From: []storage.Bucket{stores[0]}, To: stores[1], Strict: true}
	b.Options.Progress = progress.Update
	res := b.Run(cmd.Context(), world.Config().Day)
	if res.Err != nil {
		return r, made, res.Err
	}
	r, err = report.Parse(res.Report)
	if err != nil {
		return r, made, err
	}
	scanner := reading.NewScanner(limits.Default(), cli.UseMemory(0))
	scanner.Progress = progress.Update
	made, err = (&tables.Maker{From: stores[1], To: stores[1], Scanner: scanner}).Make(cmd.Context(), world.Config().Day)
	return r, made, err
}

// printQuestions asks about a payload that came during the day, if one did, and about the
// moment with the fewest VRPs.
func printQuestions(w io.Writer, day *tables.Day, archive string) {
	start, end := day.Bounds()
	i := slices.IndexFunc(day.VRPs, func(v tables.Held[ccr.VRP]) bool {
		h := day.Holdings[v.Holding]
		endsEarly := slices.ContainsFunc(h, func(s tables.Stay) bool { return s.Until < end })
		return h[0].From > start && len(h) == len(day.Nodes) && !endsEarly
	})
	v, from, date := day.VRPs[max(i, 0)].Payload, cli.Quote(archive), day.Date.Format(time.DateOnly)
	program := readerCommand()
	fmt.Fprintln(w, "\nAsk:")
	fmt.Fprintf(w, "  %s history --from %s --since %s --until %s --prefix %s\n", program, from, date, date, v.Prefix)
	fmt.Fprintf(w, "  %s validity --from %s --at %sT23:00:00Z %s AS%d\n", program, from, date, v.Prefix, v.AS)
	fmt.Fprintf(w, "  %s vrps --from %s --at %sT23:00:00Z --format csv --as %d\n", program, from, date, v.AS)
	dip := slices.MinFunc(day.Runs, func(a, b tables.Run) int { return a.VRPs() - b.VRPs() })
	fmt.Fprintf(w, "  %s nonfunctional --from %s --at %s\n", program, from, time.Unix(dip.Time, 0).UTC().Format(time.RFC3339))
}

// readerCommand returns how to start the rpkispool program from here.
func readerCommand() string {
	const name = "rpkispool"
	self, _ := os.Executable() // If that fails, no sibling is found.
	sibling := filepath.Join(filepath.Dir(self), name)
	siblingInfo, err := os.Stat(sibling)
	if err != nil || siblingInfo.IsDir() {
		if _, err := os.Stat("cmd/rpkispool/main.go"); err == nil {
			return "go run ./cmd/rpkispool"
		}
		return name
	}
	onPath, _ := exec.LookPath(name)
	if info, err := os.Stat(onPath); err == nil && os.SameFile(info, siblingInfo) {
		return name
	}
	return cli.Quote(sibling)
}

func printDemo(w io.Writer, r report.Report, made tables.Made, intake, archive string) {
	var in int64
	for _, f := range r.Inputs {
		in += f.Size
	}
	fmt.Fprintf(w, "In: a synthetic %s, in %s\n", r.Date, intake)
	fmt.Fprintf(w, "  %s from %s, %s compressed\n",
		cli.Count(len(r.Inputs), "tar"), cli.Count(len(r.Coverage.Nodes), "node"), cli.Size(in))
	fmt.Fprintf(w, "  %s, which delivered %s, %s of them distinct\n",
		cli.Count(len(r.Runs), "validator run"), cli.Count(r.Objects.Delivered, "object"), humanize.Comma(int64(r.Objects.Unique)))

	dir := filepath.Join(archive, layout.Dir(r.Runs[0].Time))
	fmt.Fprintf(w, "\nOut: read back and published in %s\n", dir)
	for _, a := range r.Archives {
		fmt.Fprintf(w, "  %s  %6s members  %7s of tar in %7s (%d to 1)\n",
			a.Name, humanize.Comma(int64(a.Members)), cli.Size(a.TarSize), cli.Size(a.Size), a.TarSize/a.Size)
	}
	fmt.Fprintf(w, "  %s\n", describeTables(made))
	printQuestions(w, made.Day, archive)
	fmt.Fprintln(w, "\nLook inside:")
	for _, a := range r.Archives {
		fmt.Fprintf(w, "  tar -tvf %s | head\n", cli.Quote(filepath.Join(dir, a.Name)))
	}
}
