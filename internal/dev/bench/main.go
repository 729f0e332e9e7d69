// Bench generates a day, and measures the pipeline beside `zstd -19 --long=27`
// and klauspost's best level, in one run:
//
//	go run ./internal/dev/bench -cas 5400 -nodes 12 -hours 2
//
// Each step is a process of its own, so that its CPU time and memory are its own.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/synth"
)

type bench struct {
	world   synth.Config
	date    string
	intake  string
	against string
	order   string
	sample  int64
	awkward bool
	step    string
	dir     string
	out     io.Writer
}

func main() {
	b := bench{out: os.Stdout}
	flag.IntVar(&b.world.CAs, "cas", 5400, "certification authorities; the global RPKI has 54000")
	flag.IntVar(&b.world.Nodes, "nodes", 12, "vantage points")
	flag.IntVar(&b.world.Hours, "hours", 2, "hours of the day that have runs")
	flag.DurationVar(&b.world.Interval, "interval", 10*time.Minute, "between a node's runs")
	flag.BoolVar(&b.world.Churn, "churn", false,
		"shuffle one host's manifests at each issue, and have one large CA there reissue 320 times a day")
	flag.StringVar(&b.against, "against", "",
		"also measure the compactor and rpkispool of another release, in this `directory`")
	flag.StringVar(&b.date, "date", "2026-03-01", "the day")
	flag.StringVar(&b.intake, "intake", "", "measure the day in this `directory`, and generate none")
	flag.StringVar(&b.order, "order", "locality", "the pipeline's order; the baselines' is chronological")
	flag.Int64Var(&b.sample, "sample", 0,
		"run the baselines on the first `MB` of each tar, and scale their CPU time; 0 for all, -1 for none")
	flag.BoolVar(&b.awkward, "awkward", false, "measure the pipeline alone, on the runs of awkward days")
	flag.StringVar(&b.step, "step", "", "run one step of a benchmark; for the program's own use")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := b.main(ctx)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) main(ctx context.Context) (err error) {
	if b.world.Day, err = time.Parse(time.DateOnly, b.date); err != nil {
		return fmt.Errorf("-date: %w", err)
	}
	switch b.step {
	case "":
	case "klauspost":
		return klauspost(os.Stdout, os.Stdin)
	case "day":
		return synth.New(b.world).WriteIntake(b.intake)
	default:
		return writeAwkward(synth.New(b.world), b.step, b.intake)
	}
	if flag.NArg() > 0 || min(b.world.CAs, b.world.Nodes, b.world.Hours) < 1 || b.world.Interval < time.Second {
		return errors.New("it takes no arguments, and numbers above zero; see -help")
	}
	if b.dir, err = os.MkdirTemp("", "rpkispool-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	fmt.Fprintln(os.Stderr, "compiling")
	build := exec.CommandContext(ctx, "go", "build", "-o", b.dir, "rpkispool/cmd/compactor", "rpkispool/cmd/rpkispool")
	if _, err := measure(build); err != nil {
		return err
	}
	if b.awkward {
		return b.awkwardDays(ctx)
	}
	if b.intake == "" {
		if b.intake, err = b.generate(ctx, "day"); err != nil {
			return err
		}
	}
	return b.compare(ctx)
}

// self returns the command for a step of this program.
func (b *bench) self(ctx context.Context, step string, args ...string) (*exec.Cmd, error) {
	path, err := os.Executable()
	return exec.CommandContext(ctx, path, append([]string{"-step", step, "-date", b.date}, args...)...), err
}

func (b *bench) generate(ctx context.Context, kind string) (string, error) {
	fmt.Fprintln(os.Stderr, "generating:", kind)
	dir, w := filepath.Join(b.dir, kind), b.world
	cmd, err := b.self(ctx, kind, "-intake", dir, "-cas", fmt.Sprint(w.CAs), "-nodes", fmt.Sprint(w.Nodes),
		"-hours", fmt.Sprint(w.Hours), "-interval", w.Interval.String(), fmt.Sprint("-churn=", w.Churn))
	if err == nil {
		_, err = measure(cmd)
	}
	return dir, err
}

func klauspost(out io.Writer, in io.Reader) error {
	w, err := zstd.NewWriter(out, zstd.WithEncoderLevel(zstd.SpeedBestCompression), zstd.WithWindowSize(1<<27))
	if err != nil {
		return err
	}
	_, err = io.Copy(w, in)
	return errors.Join(err, w.Close())
}
