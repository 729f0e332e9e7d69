package tables

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/limits"
	"rpkispool/storage"
)

// Mend gives a day in b a whole set of tables for its archives, file by file from whichever
// store has each one sound. It returns the kinds that it wrote. It replaces a sound file only
// with a later revision, and starts no set that it cannot finish.
// The error may be that of a source alone.
func Mend(ctx context.Context, b storage.Bucket, sources []storage.Bucket, date time.Time) ([]Kind, error) {
	stores := append([]storage.Bucket{b}, sources...)
	var sets []*Stored
	var own *Stored
	var outage error
	for i, store := range stores {
		s, err := openCurrent(ctx, store, b, date)
		switch {
		case err == nil:
			sets = append(sets, s)
			if i == 0 {
				own = s
			}
		case errors.Is(err, ErrNone), errors.Is(err, ErrStale), IsDamage(err):
		case i == 0:
			return nil, err
		default:
			outage = cmp.Or(outage, err)
		}
	}
	slices.SortStableFunc(sets, func(x, y *Stored) int { return y.Revision - x.Revision })
	var partial map[Kind][]byte
	for _, s := range sets {
		if own != nil && s.Revision < own.Revision {
			break
		}
		files, isWhole, err := s.gather(ctx, stores)
		if isWhole {
			return installKinds(ctx, b, date, files)
		}
		outage = cmp.Or(outage, err)
		if s == own {
			partial = files
		}
	}
	mended, err := installKinds(ctx, b, date, partial)
	return mended, cmp.Or(err, outage)
}

// gather returns the files of a set that the first store lacks, from the others.
func (s *Stored) gather(ctx context.Context, stores []storage.Bucket) (files map[Kind][]byte, isWhole bool, outage error) {
	files = map[Kind][]byte{}
	isFound := map[Kind]bool{}
	for _, kind := range KindsOf(s.Revision) {
		for i, store := range stores {
			data, isSound, err := s.fetchSound(ctx, store, kind)
			if err != nil && i == 0 {
				return nil, false, err // What is there may be sound.
			}
			outage = cmp.Or(outage, err)
			if !isSound {
				continue
			}
			isFound[kind] = true
			if i > 0 {
				files[kind] = data
			}
			break
		}
	}
	wanted := KindsOf(s.Revision)
	if s.mayBeCoreAlone(func(kind Kind) bool { return isFound[kind] }) {
		wanted = Core
	}
	return files, !slices.ContainsFunc(wanted, func(kind Kind) bool { return !isFound[kind] }), outage
}

// fetchSound returns a store's file if it is sound, and belongs to the set.
func (s *Stored) fetchSound(ctx context.Context, store storage.Bucket, kind Kind) (data []byte, isSound bool, _ error) {
	data, err := readWhole(ctx, store, s.key(kind), limits.NewBudget(math.MaxInt64))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	f, err := OpenFile(InMemory(data), limits.NewBudget(SmallTableMemory))
	if err == nil {
		err = f.checkAll()
	}
	if err == nil {
		err = s.checkFile(ctx, kind, data)
	}
	_, ofArchive := errors.AsType[archiveError](err)
	_, ofLimit := errors.AsType[*limits.Error](err)
	if ofArchive || ofLimit || errors.Is(err, ErrVersion) {
		return nil, false, fmt.Errorf("%s: %w", buckets.Name(store, s.key(kind)), err)
	}
	return data, err == nil && f.Revision >= s.Revision, nil
}

func installKinds(ctx context.Context, b storage.Bucket, date time.Time, files map[Kind][]byte) ([]Kind, error) {
	if _, err := Install(ctx, b, date, files); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(Kinds), func(kind Kind) bool { return files[kind] == nil }), nil
}
