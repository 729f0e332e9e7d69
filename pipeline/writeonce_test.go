package pipeline

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// A site is an archive, and the place of its claims.
type site struct {
	archive, claims *memory // the same without staging
	writeOnce       bool
}

func newSite(writeOnce, staging bool) site {
	s := site{archive: newMemory(), writeOnce: writeOnce}
	if s.claims = s.archive; staging {
		s.claims = newMemory()
	}
	return s
}

func eachSite(t *testing.T, test func(t *testing.T, fresh func() site)) {
	for _, writeOnce := range []bool{false, true} {
		for _, staging := range []bool{false, true} {
			t.Run(fmt.Sprintf("write-once=%t,staging=%t", writeOnce, staging), func(t *testing.T) {
				test(t, func() site { return newSite(writeOnce, staging) })
			})
		}
	}
}

func noFault(_, _ string, do func() error) error { return do() }

// at returns a Builder whose every storage call goes through hook.
func (r rig) at(s site, hook buckettest.Hook) *Builder {
	var to storage.Bucket = s.archive
	if s.writeOnce {
		to = buckettest.WriteOnce(to)
	}
	b := r.builder(buckettest.Hooked(to, hook))
	if s.claims != s.archive {
		b.Staging = buckettest.Hooked(s.claims, hook)
	}
	return b
}

func (r rig) buildAt(s site, hook buckettest.Hook, tag string) Result {
	return r.at(s, hook).Commit(r.Context(), theDay, r.edition(tag))
}

func (r rig) rebuildAt(s site, hook buckettest.Hook, tag string) Result {
	b := r.at(s, hook)
	b.Rebuild = true
	return b.Commit(r.Context(), theDay, r.edition(tag))
}

// readsNoArchive is a hook that fails the test if an archive or a staged file is read.
func (r rig) readsNoArchive(op, key string, do func() error) error {
	if op == "Open" && (strings.HasSuffix(key, ".zst") || strings.HasPrefix(key, ".claims/") && !strings.HasSuffix(key, ".json")) {
		r.Errorf("%s is downloaded", key)
	}
	return do()
}

// wantAtRest checks that later runs have nothing to do, and that little is left.
func (r rig) wantAtRest(s site) {
	r.Helper()
	b, writes := r.at(s, r.readsNoArchive), s.archive.Writes
	if days, err := b.Unfinished(r.Context()); err != nil || len(days) > 0 {
		r.Fatalf("Unfinished returns %v, %v", days, err)
	}
	if r.want(b.Commit(r.Context(), theDay, noBuild), Unchanged); s.archive.Writes != writes {
		r.Fatal("a later run wrote to the archive")
	}
	if kept := s.writeOnce && s.claims == s.archive; !kept && len(r.staged(s.claims)) > 0 {
		r.Fatalf("%q are left", r.staged(s.claims))
	}
	if s.writeOnce && s.claims != s.archive && int(writes) != len(buckettest.Keys(r, s.archive, dayDir)) {
		r.Fatalf("the archive got %d writes, and holds %q", writes, buckettest.Keys(r, s.archive, ""))
	}
}

func TestBuildFailingAtAnyCallIsFinishedWhereverItIsStaged(t *testing.T) {
	eachSite(t, func(t *testing.T, fresh func() site) {
		// The next run may have the same input, or more.
		for _, next := range []string{"first", "second"} {
			eachFault(t, func(r rig, hook buckettest.Hook) {
				s, want := fresh(), next
				r.buildAt(s, hook, "first")
				if r.wantTag(s.archive, "", "first"); s.claims.Data[".claims/20260301/1.json"] != "" {
					want = "first"
				}
				after := noFault
				if r.tag(s.archive) != "" {
					after = r.readsNoArchive
				} else if days, _ := r.at(s, noFault).Unfinished(r.Context()); want != next && len(days) != 1 {
					r.Fatalf("Unfinished returns %v", days)
				}
				if res := r.buildAt(s, after, next); res.Err != nil {
					r.Fatal(res.Err)
				}
				r.wantTag(s.archive, want)
				r.wantAtRest(s)
			})
		}
	})
}

func TestRebuildFailingAtAnyCallLeavesAWholeDayWhereverItIsStaged(t *testing.T) {
	eachSite(t, func(t *testing.T, fresh func() site) {
		eachFault(t, func(r rig, hook buckettest.Hook) {
			s := fresh()
			r.want(r.buildAt(s, noFault, "old"), Built)
			archive, claims := maps.Clone(s.archive.Objects), maps.Clone(s.claims.Objects)
			res := r.rebuildAt(s, hook, "new")
			if s.writeOnce && (res.Err == nil || !maps.Equal(archive, s.archive.Objects) || !maps.Equal(claims, s.claims.Objects)) {
				r.Fatalf("the rebuild returned %v, and left %q", res.Err, buckettest.Keys(r, s.archive, ""))
			}
			if res.Err == nil {
				r.wantTag(s.archive, "new")
			}
			if res := r.buildAt(s, noFault, "unasked"); res.Err != nil {
				r.Fatal(res.Err)
			}
			r.wantTag(s.archive, "old", "new")
		})
	})
}

func TestNothingIsWithdrawnFromAStoreThatRefusesAnyOfTheWrites(t *testing.T) {
	r := newRig(t)
	for _, refused := range []string{"Swap", "Delete", "Create after Delete"} {
		picky := func(b *memory) storage.Bucket {
			removed := map[string]bool{}
			return buckettest.Hooked(b, func(op, key string, do func() error) error {
				if op == refused && !strings.HasPrefix(key, ".claims/") || op+" after Delete" == refused && removed[key] {
					return errors.ErrUnsupported
				}
				removed[key] = removed[key] || op == "Delete" && b.Data[key] != ""
				return r.readsNoArchive(op, key, do)
			})
		}
		origin, mirror, foreign := newMemory(), newMemory(), newMemory()
		r.want(r.build(origin, "old"), Built)
		r.mustCopy(origin, mirror)
		r.leaveForeign(foreign)
		wantRefusal := func(b *memory, replace func(storage.Bucket) error) {
			before := buckettest.Contents(t, b, dayDir)
			if err := replace(picky(b)); !errors.Is(err, errors.ErrUnsupported) || !maps.Equal(before, buckettest.Contents(t, b, dayDir)) {
				t.Errorf("without %s, got error %v and the files %q", refused, err, buckettest.Keys(t, b, dayDir))
			}
		}
		rebuild := func(to storage.Bucket) error {
			b := r.builder(to)
			b.Rebuild, b.Force = true, true // which spares the comparison with the old archives
			return b.Commit(t.Context(), theDay, r.edition("new")).Err
		}
		wantRefusal(origin, rebuild)
		wantRefusal(foreign, rebuild)
		r.want(r.build(picky(origin), "unasked"), Unchanged)
		r.want(r.rebuild(origin, "new"), Built)
		wantRefusal(mirror, func(to storage.Bucket) error {
			_, err := r.copy(Publisher{}, origin, to)
			return err
		})
	}
}

// leaveClaim stores a claim and its staged files in the form that the first release did.
func (r rig) leaveClaim(b *memory, n int, rebuild bool, tag string) (files map[string]string) {
	built := newMemory()
	r.want(r.build(built, tag), Built)
	files = buckettest.Contents(r, built, dayDir)
	var entries []string
	for _, key := range slices.Sorted(maps.Keys(files)) {
		sum := sums.Of([]byte(files[key]))
		buckettest.Put(r, b, fmt.Sprintf(".claims/20260301/%d.%s", n, sum), files[key])
		entries = append(entries, fmt.Sprintf(`{"name": %q, "size": %d, "sha256": %q}`, strings.TrimPrefix(key, dayDir), len(files[key]), sum))
	}
	buckettest.Put(r, b, fmt.Sprintf(".claims/20260301/%d.json", n), fmt.Sprintf(`{"version": 1, "rebuild": %t, "files": [%s]}`, rebuild, strings.Join(entries, ", ")))
	return files
}

func TestClaimsOfTheFirstReleaseAreFinishedOrGivenUp(t *testing.T) {
	eachSite(t, func(t *testing.T, fresh func() site) {
		r := newRig(t)
		next := func(s site, hook buckettest.Hook, outcome Outcome, tag string) {
			t.Helper()
			b := r.at(s, hook)
			if days, err := b.Unfinished(t.Context()); err != nil || len(days) != 1 {
				t.Errorf("Unfinished returns %v, %v", days, err)
			}
			r.want(b.Commit(t.Context(), theDay, noBuild), outcome)
			if days, err := b.Unfinished(t.Context()); err != nil || len(days) > 0 {
				t.Errorf("afterwards, Unfinished returns %v, %v", days, err)
			}
			r.wantTag(s.archive, tag)
			r.want(r.at(s, r.readsNoArchive).Commit(t.Context(), theDay, noBuild), Unchanged)
		}
		begun := fresh()
		buckettest.Put(t, begun.archive, sumsKey, r.leaveClaim(begun.archive, 1, false, "old")[sumsKey])
		next(begun, noFault, Finished, "old")

		untidy := fresh()
		for key, content := range r.leaveClaim(untidy.archive, 1, false, "old") {
			buckettest.Put(t, untidy.archive, key, content)
		}
		next(untidy, r.readsNoArchive, Unchanged, "old")

		if r.leaveClaim(untidy.archive, 2, true, "new"); untidy.writeOnce {
			next(untidy, r.readsNoArchive, Unchanged, "old")
		} else {
			next(untidy, noFault, Finished, "new")
		}
	})
}

func TestDayBegunWithoutStagingIsBuiltAnewWithItIfItsFilesAreLost(t *testing.T) {
	r, s := newRig(t), newSite(false, true)
	r.want(r.build(crashAt(s.archive, rpkispoolKey), "first"), Failed)
	for _, key := range r.staged(s.archive) {
		_ = s.archive.Delete(t.Context(), key)
	}
	r.want(r.buildAt(s, noFault, "first"), Built)
	r.wantTag(s.archive, "first")
}

func TestMistakenStagingChangesNoArchive(t *testing.T) {
	r, s := newRig(t), newSite(false, true)
	r.want(r.buildAt(s, buckettest.DieAt(rpkispoolKey), "first"), Failed)
	other := r.builder(buckettest.Dir(t.TempDir()))
	other.Staging = s.claims
	if err := other.Commit(t.Context(), theDay, r.edition("other")).Err; err == nil || !strings.Contains(err.Error(), "--staging of its own") {
		t.Errorf("with another archive's staging, got error %v", err)
	}
	if _, err := other.To.Stat(t.Context(), sumsKey); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the other archive was written to: %v", err)
	}
	if err := r.build(s.archive, "second").Err; err == nil || !strings.Contains(err.Error(), "--staging") {
		t.Errorf("without the staging, got error %v", err)
	}
	r.want(r.buildAt(s, noFault, "third"), Finished)
	r.wantTag(s.archive, "first")
	r.wantAtRest(s)
}
