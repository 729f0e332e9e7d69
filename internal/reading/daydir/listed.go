package daydir

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/storage"
)

// Listed is what a listing of a whole store has for each day: its files and its claims,
// without pages and dot files.
type Listed map[time.Time][]storage.Object

// List lists a whole store. A day whose directory is refused must not cost the others, so it
// is listed as a SHA256 of which nothing is known. Its own judgement then tells the cause.
func List(ctx context.Context, b storage.Bucket) ([]storage.Object, error) {
	objects, err := b.List(ctx, "")
	partial, ok := errors.AsType[*buckets.PartialListing](err)
	if !ok {
		return objects, err
	}
	objects = partial.Objects
	for _, dir := range partial.Refused {
		if _, isDay := layout.DayOf(dir + layout.SumsName); !isDay {
			return nil, err
		}
		objects = append(objects, storage.Object{Key: dir + layout.SumsName, Size: -1})
	}
	return objects, nil
}

// ByDay sorts a listing into days. The result is never nil.
func ByDay(objects []storage.Object) Listed {
	l := Listed{}
	for _, o := range objects {
		name := path.Base(o.Key)
		if day, ok := layout.DayOf(o.Key); ok && name != layout.PageName && !strings.HasPrefix(name, ".") {
			l[day] = append(l[day], o)
		} else if day, ok := ClaimedDay(o.Key); ok {
			l[day] = append(l[day], o)
		}
	}
	return l
}

// Days returns those of a range in order. A zero time leaves that end open.
func (l Listed) Days(since, until time.Time) []time.Time {
	isOutside := func(day time.Time) bool { return day.Before(since) || !until.IsZero() && day.After(until) }
	return slices.DeleteFunc(slices.SortedFunc(maps.Keys(l), time.Time.Compare), isOutside)
}

// Has reports whether the listing has a file of a day.
func (l Listed) Has(day time.Time, name string) bool {
	key := layout.Dir(day) + name
	return slices.ContainsFunc(l[day], func(o storage.Object) bool { return o.Key == key })
}

// IsBegun reports whether the listing has a claim of a day, or one of its own files. Tables
// and input that lie in its directory do not count.
func (l Listed) IsBegun(day time.Time) bool {
	names := Of(nil, day).Names()
	return slices.ContainsFunc(l[day], func(o storage.Object) bool {
		isClaim := strings.HasPrefix(o.Key, ClaimsPrefix) && path.Ext(o.Key) == ".json"
		return isClaim || slices.Contains(names, path.Base(o.Key))
	})
}

// CheckPlace fails if a store without any day is plainly the wrong place: its listing has
// archives at another depth, or it is an intake.
func CheckPlace(b storage.Bucket, objects []storage.Object) error {
	var wrong error
	for _, o := range objects {
		_, inDayDir := layout.DayOf(o.Key)
		_, notInput := layout.ParseInput(o.Key)
		switch {
		case inDayDir && (layout.IsArchive(o.Key) || path.Base(o.Key) == layout.SumsName):
			return nil
		case layout.IsArchive(o.Key):
			wrong = fmt.Errorf("%s has no day, but it has %s; name the directory that holds the years", b, buckets.Name(b, o.Key))
		case notInput == nil && wrong == nil:
			wrong = fmt.Errorf("%s has no day, but input such as %s; compactor run builds days from that", b, buckets.Name(b, o.Key))
		}
	}
	return wrong
}
