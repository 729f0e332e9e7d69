package pipeline

import (
	"context"
	"errors"
	"io"
	"path"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/stages"
	"rpkispool/storage"
)

// An intake is what the stores hold for one day.
type intake struct {
	inputs   []stages.Input // all that feed the day
	own      []layout.Input // those of the day itself
	misnamed []misnamedFile
}

type misnamedFile struct {
	url   string
	cause error
}

// readIntake fails if any store does: a day is never built from some of them.
func readIntake(ctx context.Context, from []storage.Bucket, day time.Time) (intake, error) {
	var in intake
	for _, b := range from {
		for _, dir := range []string{layout.Dir(day.AddDate(0, 0, -1)), layout.Dir(day)} {
			objects, err := b.List(ctx, dir)
			if err != nil {
				return intake{}, err
			}
			for _, o := range objects {
				if err := in.add(ctx, b, o, day); err != nil {
					return intake{}, err
				}
			}
		}
	}
	return in, nil
}

func (in *intake) add(ctx context.Context, b storage.Bucket, o storage.Object, day time.Time) error {
	name, err := layout.ParseInput(o.Key)
	if err != nil {
		forDay := strings.HasPrefix(o.Key, layout.Dir(day)) || strings.HasPrefix(path.Base(o.Key), day.Format("20060102"))
		if forDay && !errors.Is(err, layout.ErrStray) {
			in.misnamed = append(in.misnamed, misnamedFile{buckets.Name(b, o.Key), err})
		}
		return nil
	}
	if !name.Feeds(day) {
		return nil
	}
	if o.Size < 0 {
		if o, err = b.Stat(ctx, o.Key); err != nil {
			return err
		}
	}
	open := func(ctx context.Context) (io.ReadCloser, error) { return b.Open(ctx, o.Key) }
	in.inputs = append(in.inputs, stages.Input{Key: o.Key, Size: o.Size, Open: open})
	if layout.Day(name.Time).Equal(day) {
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
