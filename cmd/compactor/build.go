package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rpkispool/internal/cli"
	"rpkispool/internal/daily"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/limits"
	"rpkispool/internal/storeurl"
	"rpkispool/pipeline"
	"rpkispool/sortorder"
	"rpkispool/stages"
)

// buildFlags are the flags of every command that builds a day.
type buildFlags struct {
	to, staging, order, encoder, signKey, scratch string
	strict, force                                 bool
	memory, scratchSize                           int64
	limits                                        limits.Limits
}

func (f *buildFlags) define(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.to, "to", "", "publish to this `URL`")
	flags.StringVar(&f.staging, "staging", "", "keep claims and staged files at this `URL`, not under --to; for a write-once archive")
	cli.ChoiceVar(flags, &f.order, "order", "order of the rpkispool's members", string(sortorder.Locality), string(sortorder.Chronological))
	cli.ChoiceVar(flags, &f.encoder, "encoder", "the built-in encoder, or the installed zstd -19 --long=27", "delta", "zstd")
	flags.BoolVar(&f.strict, "strict", false, "publish nothing, and exit 1, if the day would have omissions")
	flags.BoolVar(&f.force, "force", false, "allow a rebuild that may lose a run, a snapshot, an object or the signature, and a day without a CCR")
	flags.StringVar(&f.signKey, "sign-key", "", "write SHA256.sig with the secret key in `FILE`, made by signify -G -n")
	scratchVar(flags, &f.scratch)
	cli.BytesVar(flags, &f.scratchSize, "scratch-size", "the most that --scratch may hold, if its file system does not show that, as in a pod")
	cli.MemoryVar(flags, &f.memory)
	cli.Group(flags, cli.RareFlags, "staging", "order", "encoder", "scratch-size")
	cli.LimitFlags(flags, &f.limits)
	cli.Require(cmd, "to")
}

func scratchVar(flags *pflag.FlagSet, p *string) {
	flags.StringVar(p, "scratch", os.TempDir(), "keep temporary files under `DIR`")
	cli.Group(flags, cli.RareFlags, "scratch")
}

// builder returns a Builder that lacks only From, Rebuild and Options.Progress.
func (f *buildFlags) builder(cmd *cobra.Command) (*pipeline.Builder, error) {
	to, err := storeurl.OpenWritable(cmd.Context(), f.to)
	if err != nil {
		return nil, err
	}
	b := &pipeline.Builder{To: to, Strict: f.strict, Force: f.force, Log: cli.Logger(cmd), Options: stages.Options{
		Order:       f.order,
		Encoder:     f.encoder,
		Limits:      stages.Limits(f.limits),
		Scratch:     f.scratch,
		ScratchSize: f.scratchSize,
		Memory:      cli.UseMemory(f.memory),
	}}
	cli.ExpectBuffers()
	if f.staging != "" {
		b.Staging, err = storeurl.OpenWritable(cmd.Context(), f.staging)
		if err != nil {
			return nil, fmt.Errorf("--staging: %w", err)
		}
	}
	if f.signKey != "" {
		key, err := signify.ReadSecretKey(f.signKey)
		if err != nil {
			return nil, cli.Usage(fmt.Errorf("--sign-key: %w", err))
		}
		b.Sign = key.Sign
	}
	return b, nil
}

// printResult writes a day's line to stdout.
func printResult(cmd *cobra.Command, res pipeline.Result) {
	text := outcomeText[res.Outcome]
	if res.Outcome == pipeline.Waiting {
		text = res.Err.Error()
	}
	if r, err := report.Parse(res.Report); err == nil && res.Err == nil {
		var archives []string
		for _, a := range r.Archives {
			archives = append(archives, fmt.Sprintf("%s (%s)", a.Name, cli.Size(a.Size)))
		}
		text += " " + strings.Join(archives, " and ")
		if res.Omissions > 0 {
			text += ", with " + cli.Count(res.Omissions, "omission")
		}
		if r.Missing.Objects > 0 {
			text += "; " + r.Missing.String()
		}
	}
	fmt.Fprintf(cmd.OutOrStdout(), "%s  %s\n", res.Day.Format(time.DateOnly), text)
}

var outcomeText = map[pipeline.Outcome]string{
	pipeline.Built:     "published",
	pipeline.Finished:  "finished an earlier attempt: published",
	pipeline.Unchanged: "already published",
	pipeline.Foreign:   "already published by another tool",
	pipeline.NoInput:   "no input",
	pipeline.Failed:    "failed",
}

// verdict is daily.BuildError with its exit code.
func verdict(results []pipeline.Result, areNamed bool) error {
	return withExitCode(daily.BuildError(results, areNamed))
}

func withExitCode(err error) error {
	if _, ok := errors.AsType[daily.Omissions](err); ok {
		return cli.Exit(cli.ExitOmissions, err)
	}
	if errors.Is(err, pipeline.ErrNotEnded) {
		return cli.Usage(err)
	}
	return err
}
