package commit

import (
	"errors"
	"path"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// listedBy gives another tool's archives a SHA256 file.
func listedBy(t *testing.T, b *memory) {
	var list string
	for _, key := range []string{daytest.Initstate, daytest.Rpkispool} {
		list += sums.Of([]byte(b.Data[key])) + "  " + path.Base(key) + "\n"
	}
	buckettest.Put(t, b, daytest.Sums, list)
}

func sumsOf(e daytest.Edition) setUp {
	return func(t *testing.T, b *memory) { buckettest.Put(t, b, daytest.Sums, e.Files(t)[daytest.Sums]) }
}

func TestAMendTakesEachFileWhereItIsSoundAndNeverAnOlderBuild(t *testing.T) {
	rot, rotToo := flipped(daytest.Rpkispool), flipped(daytest.Initstate)
	smallFiles := without(daytest.Sums, daytest.Signature, daytest.Report)
	unsigned := daytest.Edition{Tag: "unsigned"}
	for name, c := range map[string]struct {
		own          steps
		sources      []steps
		mustBeSigned bool
		err          error
		want         steps // nil for a day that is unchanged
	}{
		"from two damaged sources": {
			own:     steps{archiveOf(newer), rot, rotToo, without(daytest.Report)},
			sources: []steps{{mirrorOf(newer), rot}, {mirrorOf(newer), rotToo, smallFiles}}, want: steps{mirrorOf(newer)},
		},
		"what there is": {
			own: steps{archiveOf(newer), rot, rotToo}, sources: []steps{{mirrorOf(newer), rot}}, want: steps{mirrorOf(newer), rot},
		},
		"no report before the archives": {
			own: steps{archiveOf(newer), rot, without(daytest.Report)}, sources: []steps{{mirrorOf(newer), rot}},
		},
		"an older build for a claim":  {own: steps{archiveOf(older, newer), rot}, sources: []steps{{mirrorOf(older)}}},
		"an older build for a mirror": {own: steps{mirrorOf(newer), rot, without(daytest.Report)}, sources: []steps{{mirrorOf(older)}}},
		"an older build for archives": {own: steps{mirrorOf(newer), rot, smallFiles}, sources: []steps{{mirrorOf(older)}}},
		"a day that has gone back": {
			own: steps{archiveOf(older, newer), mirrorOf(older)}, sources: []steps{{mirrorOf(older)}, {mirrorOf(newer)}}, want: steps{mirrorOf(newer)},
		},
		"only part of the way forward": {own: steps{archiveOf(older, newer), mirrorOf(older)}, sources: []steps{{mirrorOf(newer), rot}}},
		"a build that no claim knows":  {own: steps{archiveOf(older), mirrorOf(newer)}, sources: []steps{{mirrorOf(older)}}, err: ErrUnclaimed},
		"a successor":                  {own: steps{mirrorOf(older), rot}, sources: []steps{{archiveOf(older, newer)}}, want: steps{mirrorOf(newer)}},
		"a successor that has lost its signature": {
			own: steps{mirrorOf(older), rot}, sources: []steps{{archiveOf(older, newer), without(daytest.Signature)}},
		},
		"a copy that was killed before a signature that is now lost": {
			own: steps{mirrorOf(older), foreignOf(newer), sumsOf(newer), without(daytest.Report)}, sources: []steps{{archiveOf(newer), without(daytest.Signature)}},
		},
		"the same, for a build that has none": {
			own: steps{mirrorOf(older), sumsOf(unsigned), without(daytest.Report)}, sources: []steps{{archiveOf(unsigned)}}, want: steps{mirrorOf(unsigned)},
		},
		"all small files":             {own: steps{mirrorOf(newer), smallFiles}, sources: []steps{{mirrorOf(older)}, {mirrorOf(newer)}}, want: steps{mirrorOf(newer)}},
		"an empty store, by a claim":  {sources: []steps{{mirrorOf(newer)}, {archiveOf(newer, older)}}, want: steps{mirrorOf(older)}},
		"an empty store, by the runs": {sources: []steps{{mirrorOf(older)}, {mirrorOf(newer)}}, want: steps{mirrorOf(newer)}},
		"a signed day":                {sources: []steps{{mirrorOf(newer), forged}, {mirrorOf(newer)}}, mustBeSigned: true, want: steps{mirrorOf(newer)}},
		"a forged day":                {sources: []steps{{mirrorOf(newer), forged}}, mustBeSigned: true},
		"an unsigned day":             {sources: []steps{{archiveOf(unsigned)}, {foreignOf(foreign)}}, mustBeSigned: true},
		"another tool's": {
			own: steps{foreignOf(foreign), rot, without(daytest.Initstate)}, sources: []steps{{foreignOf(foreign), rot}, {foreignOf(foreign), rotToo}},
			want: steps{foreignOf(foreign)},
		},
		"another tool's, by its hashes": {
			own: steps{foreignOf(foreign), listedBy, rot}, sources: []steps{{foreignOf(older)}, {foreignOf(foreign)}}, want: steps{foreignOf(foreign), listedBy},
		},
		"another tool's hashes": {
			own: steps{foreignOf(foreign), listedBy, cutTo(daytest.Sums, 9)}, sources: []steps{{foreignOf(foreign), listedBy}}, want: steps{foreignOf(foreign), listedBy},
		},
		"another tool's, with a digit wrong": {
			own: steps{foreignOf(foreign), listedBy, func(t *testing.T, b *memory) {
				buckettest.Put(t, b, daytest.Sums, "0000"+b.Data[daytest.Sums][4:])
			}},
			sources: []steps{{foreignOf(foreign), listedBy}}, want: steps{foreignOf(foreign), listedBy},
		},
	} {
		t.Run(name, func(t *testing.T) {
			own := storeWith(t, c.own...)
			want := buckettest.Contents(t, own, daytest.Dir)
			if c.want != nil {
				want = storeWith(t, c.want...).Data
			}
			m := Mender{Scratch: t.TempDir()}
			if c.mustBeSigned {
				m.Trust = trusting(t, key)
				m.Trust.IsRequired = true
			}
			for _, source := range c.sources {
				m.Sources = append(m.Sources, storeWith(t, source...))
			}
			have := daydir.Of(own, daytest.Day).Judge(t.Context(), daydir.Options{Depth: daydir.EveryByte, Trust: m.Trust})
			if mended, err := m.Mend(t.Context(), have, ""); !errors.Is(err, c.err) || (len(mended) > 0) != (c.want != nil) {
				t.Errorf("it mends %q, and returns %v", mended, err)
			}
			wantFiles(t, own, want)
		})
	}
}

func TestASourceThatIsDownStopsOnlyWhatItCouldDecide(t *testing.T) {
	down := buckettest.Failing(buckettest.NewMemory(), buckettest.ErrInjected, func(string, string) bool { return true })
	m := Mender{Scratch: t.TempDir(), Sources: []storage.Bucket{down, storeWith(t, mirrorOf(older))}}
	mend := func(b *memory) error {
		_, err := m.Mend(t.Context(), daydir.Of(b, daytest.Day).Judge(t.Context(), daydir.Options{}), "")
		return err
	}
	damaged, empty := storeWith(t, mirrorOf(older), without(daytest.Rpkispool)), storeWith(t)
	if err := mend(damaged); err != nil {
		t.Error(err)
	}
	wantFiles(t, damaged, older.Files(t))
	if err := mend(empty); !errors.Is(err, buckettest.ErrInjected) || len(empty.Data) > 0 {
		t.Errorf("got %v and %d files, though the other source may have a newer build", err, len(empty.Data))
	}
}
