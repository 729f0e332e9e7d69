package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"text/tabwriter"

	"rpkispool/internal/cli"
	"rpkispool/sortorder"
)

// A row is one way to make the day's archives.
type row struct {
	name string
	cost
	sizes []int64 // 0 where only a sample was compressed
}

func (b *bench) compare(ctx context.Context) error {
	ours, err := b.build(ctx, b.intake, b.order)
	if err != nil {
		return err
	}
	rows := []row{{name: "compactor run", cost: ours.cost}}
	for _, a := range ours.Archives {
		rows[0].sizes = append(rows[0].sizes, a.Size)
		fmt.Fprintf(b.out, "%s: %d members, %d bytes of tar\n", a.Name, a.Members, a.TarSize)
	}
	fmt.Fprintf(b.out, "peak scratch space: %d MiB\n\n", ours.scratch>>20)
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
		fmt.Fprintf(w, "%.1f\t%.1f\t%d\t%.1f\t%s\t\n", r.cpu.Seconds(), r.wall.Seconds(), r.memory>>20, r.cpu.Seconds()/ours.cpu.Seconds(), ratios)
	}
	return w.Flush()
}

// baselines measures the general compressors on the day's chronological tars.
func (b *bench) baselines(ctx context.Context, source day) (_ []row, err error) {
	if source.Order != string(sortorder.Chronological) {
		if source, err = b.build(ctx, b.intake, string(sortorder.Chronological)); err != nil {
			return nil, err
		}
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
		d, err := b.build(ctx, intake, b.order)
		if err != nil {
			return err
		}
		if len(d.Omissions) != 1 {
			return fmt.Errorf("%s: more than the initstate is left out: %v", kind, d.Omissions)
		}
		a := d.Archives[0]
		fmt.Fprintf(w, "%s\t%s\t%s\t%.1f\t%d\t%d\t\n", kind, cli.Size(a.TarSize), cli.Size(a.Size), d.cpu.Seconds(), d.memory>>20, d.scratch>>20)
		if err := os.RemoveAll(intake); err != nil {
			return err
		}
	}
	return w.Flush()
}
