package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"rpkispool/internal/cli"
	"rpkispool/internal/format/report"
	"rpkispool/sortorder"
)

// A row is one way to make the day's archives.
type row struct {
	name string
	cost
	sizes []int64 // 0 where only a sample was compressed
}

func (b *bench) compare(ctx context.Context) error {
	ours, verified, err := b.buildAndVerify(ctx, b.dir)
	if err != nil {
		return err
	}
	rows := []row{ours.row("compactor run")}
	for _, a := range ours.Archives {
		fmt.Fprintf(b.out, "%s: %d members, %d bytes of tar\n", a.Name, a.Members, a.TarSize)
	}
	fmt.Fprintf(b.out, "peak scratch space: %d MiB\n", ours.scratch>>20)
	fmt.Fprintf(b.out, "verify: %.1f CPU s, %d MiB\n", verified.cpu.Seconds(), verified.memory>>20)
	if b.against != "" {
		theirs, theirVerify, err := b.buildAndVerify(ctx, b.against)
		if err != nil {
			return err
		}
		rows = append(rows, theirs.row("the other release"))
		fmt.Fprintf(b.out, "the other release's verify: %.1f CPU s, %d MiB\n",
			theirVerify.cpu.Seconds(), theirVerify.memory>>20)
	}
	fmt.Fprintln(b.out)
	if b.sample >= 0 {
		others, err := b.baselines(ctx, ours)
		if err != nil {
			return err
		}
		rows = append(rows, others...)
	}
	w := tabwriter.NewWriter(b.out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(w, "\tinitstate\trpkispool\tCPU s\twall s\tpeak MiB\tCPU against ours\tour sizes against it\t")
	for _, r := range rows {
		fmt.Fprintf(w, "%s\t", r.name)
		ratios := ""
		for i, size := range r.sizes {
			if size == 0 {
				fmt.Fprint(w, "sampled\t")
				continue
			}
			fmt.Fprintf(w, "%d\t", size)
			ratios += fmt.Sprintf(" %.3f", float64(rows[0].sizes[i])/float64(size))
		}
		fmt.Fprintf(w, "%.1f\t%.1f\t%d\t%.1f\t%s\t\n",
			r.cpu.Seconds(), r.wall.Seconds(), r.memory>>20, r.cpu.Seconds()/ours.cpu.Seconds(), ratios)
	}
	return w.Flush()
}

func (b *bench) buildAndVerify(ctx context.Context, bin string) (d day, verified cost, err error) {
	if d, err = b.build(ctx, bin, b.intake, b.order); err == nil {
		fmt.Fprintln(os.Stderr, "verifying")
		verified, err = measure(exec.CommandContext(ctx, filepath.Join(bin, "rpkispool"), "verify", "--from", d.mirror,
			"--date", b.date))
	}
	return d, verified, err
}

func (d day) row(name string) row {
	r := row{name: name, cost: d.cost}
	for _, a := range d.Archives {
		r.sizes = append(r.sizes, a.Size)
	}
	return r
}

// baselines measures the general compressors on the day's chronological tars.
func (b *bench) baselines(ctx context.Context, source day) (_ []row, err error) {
	if source.Order != string(sortorder.Chronological) {
		if source, err = b.build(ctx, b.dir, b.intake, string(sortorder.Chronological)); err != nil {
			return nil, err
		}
		fmt.Fprintf(b.out, "in chronological order the rpkispool has %d bytes\n\n",
			source.Archives[len(source.Archives)-1].Size)
	}
	rows := []row{{name: "zstd -19 --long=27"}, {name: "klauspost best"}}
	for _, a := range source.Archives {
		library, err := b.self(ctx, "klauspost")
		if err != nil {
			return nil, err
		}
		for i, cmd := range []*exec.Cmd{exec.CommandContext(ctx, "zstd", "-q", "-19", "--long=27", "-T0"), library} {
			r := &rows[i]
			fmt.Fprintln(os.Stderr, "compressing:", a.Name, "with", r.name)
			c, size, err := b.baseline(ctx, cmd, source.dir, a)
			if err != nil {
				return nil, err
			}
			r.cost, r.sizes = cost{r.cpu + c.cpu, r.wall + c.wall, max(r.memory, c.memory)}, append(r.sizes, size)
		}
	}
	return rows, nil
}

func (b *bench) awkwardDays(ctx context.Context) error {
	w := tabwriter.NewWriter(b.out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(w, "\ttar\trpkispool\tCPU s\tpeak MiB\tscratch MiB\t")
	for _, kind := range awkwardKinds {
		intake, err := b.generate(ctx, kind)
		if err != nil {
			return err
		}
		d, err := b.build(ctx, b.dir, intake, b.order)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(d.Omissions, func(p report.Problem) bool { return p.Input != "" }) {
			return fmt.Errorf("%s: more than the initstate is left out: %v", kind, d.Omissions)
		}
		a := d.Archives[0]
		fmt.Fprintf(w, "%s\t%s\t%s\t%.1f\t%d\t%d\t\n",
			kind, cli.Size(a.TarSize), cli.Size(a.Size), d.cpu.Seconds(), d.memory>>20, d.scratch>>20)
		if err := os.RemoveAll(intake); err != nil {
			return err
		}
	}
	return w.Flush()
}
