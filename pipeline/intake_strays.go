package pipeline

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"path"
	"regexp"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/stages"
	"rpkispool/storage"
)

// passedOver returns an omission for each file, anywhere in the stores, that
// looks like input of the day and is not among it.
func (in intake) passedOver(ctx context.Context, from []storage.Bucket, log *slog.Logger) ([]report.Problem, error) {
	var omissions []report.Problem
	for _, b := range from {
		objects, err := b.List(ctx, "")
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
			log.Warn("misplaced input is looked for only around the day's directory", "cause", err)
			objects, err = listAround(ctx, b, in.day)
		}
		if err != nil {
			return nil, err
		}
		for _, o := range objects {
			cause, err := in.whyLeftOut(ctx, b, o)
			if err != nil {
				return nil, err
			}
			if cause != nil {
				problem := report.Problem{Input: o.Key, Cause: "the file looks like input, and is left out: " + cause.Error()}
				omissions = append(omissions, problem)
			}
		}
	}
	slices.SortStableFunc(omissions, func(a, b report.Problem) int { return strings.Compare(a.Input, b.Input) })
	var bounded report.Problems
	for _, omission := range slices.Compact(omissions) {
		bounded.Add("the file looks like input, and is left out", "", omission)
	}
	return bounded.List(), nil
}

// whyLeftOut returns why a file that looks like the day's input is none, or nil.
func (in intake) whyLeftOut(ctx context.Context, b storage.Bucket, o storage.Object) (cause, err error) {
	name := path.Base(o.Key)
	namesDay := strings.Contains(name, in.day.Format("20060102")) || strings.Contains(name, date(in.day))
	ofDay := namesDay || strings.Contains("/"+o.Key, "/"+layout.Dir(in.day))
	if layout.IsAside(o.Key) || !ofDay && anyDate.MatchString(o.Key) {
		return nil, nil
	}
	if !ofDay {
		return sniff(ctx, b, o.Key, in.startsInDay)
	}
	_, cause = layout.ParseInput(o.Key)
	_, misplaced := errors.AsType[*layout.MisplacedError](cause)
	switch {
	case cause == nil:
	case errors.Is(cause, layout.ErrUnfinished):
		if slices.ContainsFunc(in.inputs, func(i stages.Input) bool { return i.Key == layout.FinishedKey(o.Key) }) {
			return nil, nil
		}
	case errors.Is(cause, layout.ErrStray):
		return sniff(ctx, b, o.Key, isTar)
	case misplaced && slices.ContainsFunc(in.inputs, func(i stages.Input) bool { return path.Base(i.Key) == name && i.Size == o.Size }):
		return nil, nil // It is a copy, or another of the stores lies within this one.
	}
	return cause, nil
}

var anyDate = regexp.MustCompile(`(^|\D)[12]\d{3}[-/]?[01]\d[-/]?[0-3]\d(\D|$)`)

// sniff is whyLeftOut for a file whose name tells nothing. check reads its start.
func sniff(ctx context.Context, b storage.Bucket, key string, check func(io.Reader) (cause, err error)) (cause, err error) {
	r, err := b.Open(ctx, key)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return check(r)
}

func isTar(r io.Reader) (cause, err error) {
	head, err := io.ReadAll(io.LimitReader(r, tarfile.BlockSize))
	if tarfile.LooksLike(head) {
		cause = errors.New("it holds a tar or compressed data, under a name that is no input's")
	}
	return cause, err
}

// startsInDay reads a tar up to its first run, which comes early in an hour's.
func (in intake) startsInDay(r io.Reader) (cause, err error) {
	l := limits.Default()
	l.Members = 50_000
	l.Expanded = 256 << 20
	for tar := tarfile.NewReader(r, l); ; {
		h, err := tar.Next()
		if err == io.EOF || reading.IsDamage(err) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		if run, ok := layout.ParseRunFile(h.Name); ok && layout.Day(run.Time).Equal(in.day) {
			return errors.New("it holds runs of the day, under a name that is no input's"), nil
		} else if ok {
			return nil, nil
		}
	}
}
