package pipeline

import (
	"context"
	"io"
	"maps"
	"slices"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/stages"
	"rpkispool/storage"
)

// An intake is what the stores hold for one day.
type intake struct {
	day    time.Time
	inputs []stages.Input // All of these feed the day.
	own    []layout.Input // of the day itself
	// lastHour has the start of each node's last hour, from the day before to the day after.
	lastHour map[string]time.Time
}

// readIntake fails if any store does: a day is never built from some of them.
func readIntake(ctx context.Context, from []storage.Bucket, day time.Time) (intake, error) {
	in := intake{day: day, lastHour: map[string]time.Time{}}
	for _, b := range from {
		objects, err := listAround(ctx, b, day)
		for i := 0; err == nil && i < len(objects); i++ {
			err = in.add(ctx, b, objects[i])
		}
		if err != nil {
			return intake{}, err
		}
	}
	return in, nil
}

// listAround lists the directories of a day and of its two neighbours.
func listAround(ctx context.Context, b storage.Bucket, day time.Time) (all []storage.Object, _ error) {
	for _, d := range Days(day.AddDate(0, 0, -1), day.AddDate(0, 0, 1)) {
		objects, err := b.List(ctx, layout.Dir(d))
		if err != nil {
			return nil, err
		}
		all = append(all, objects...)
	}
	return all, nil
}

func (in *intake) add(ctx context.Context, b storage.Bucket, o storage.Object) (err error) {
	name, notInput := layout.ParseInput(o.Key)
	if notInput == nil && !name.Snapshot && name.Time.After(in.lastHour[name.Node]) {
		in.lastHour[name.Node] = name.Time
	}
	if notInput != nil || !name.Feeds(in.day) {
		return nil //nolint:nilerr // passedOver tells of misnamed files
	}
	if o.Size < 0 {
		o, err = b.Stat(ctx, o.Key)
		if err != nil {
			return err
		}
	}
	open := func(ctx context.Context) (io.ReadCloser, error) { return b.Open(ctx, o.Key) }
	in.inputs = append(in.inputs, stages.Input{Key: o.Key, Size: o.Size, Open: open})
	if layout.Day(name.Time).Equal(in.day) {
		in.own = append(in.own, name)
	}
	return nil
}

func (in intake) size() (n int64) {
	for _, input := range in.inputs {
		n += input.Size
	}
	return n
}

// hasHours reports whether any file could hold a run of the day.
func (in intake) hasHours() bool {
	return len(in.inputs) > len(in.own) || slices.ContainsFunc(in.own, func(name layout.Input) bool { return !name.Snapshot })
}

// awaited returns the nodes that delivered on the day or the day before, and
// have sent neither the day's last hour nor a later one.
func (in intake) awaited() (nodes []string) {
	for _, node := range slices.Sorted(maps.Keys(in.lastHour)) {
		if in.lastHour[node].Before(in.day.Add(23 * time.Hour)) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}
