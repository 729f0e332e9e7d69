package commit

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

// A Mender makes damaged days whole, and fetches absent ones.
type Mender struct {
	Sources []storage.Bucket
	// Trust, if it IsRequired, lets no record be taken from a source unless it is signed.
	Trust    daydir.Trust
	Scratch  string                                // os.TempDir if empty
	Progress func(stage string, done, total int64) // may be nil
}

// A mending is one call of Mend.
type mending struct {
	trust    daydir.Trust
	have     *daydir.Verdict
	hashes   map[string]string // of the day's files that have been read
	lastSums string
	sources  []*daydir.Verdict
	work     *workspace
}

// Mend gives a day each file that it lacks or has otherwise than its edition says, from
// whichever source has those bytes. It returns the names of those that it wrote. What no
// source has stays as it is, which is no error: judge the day again to learn that.
//
// An archive that the verdict has not read is taken to be sound. lastSums is the hash of
// the SHA256 file that the day was last seen to have, or "".
func (m *Mender) Mend(ctx context.Context, have *daydir.Verdict, lastSums string) (mended []string, _ error) {
	if err := cmp.Or(have.Cause, have.Hidden); err != nil {
		return nil, err
	}
	if have.Ledger.IsPending() && have.Claim == nil {
		return nil, nil // A build is about to replace what is there.
	}
	job := mending{trust: m.Trust, have: have, lastSums: lastSums, hashes: map[string]string{}, work: newWorkspace(m.Scratch, m.Progress)}
	defer job.work.close()
	maps.Copy(job.hashes, have.Hashes)
	job.work.addSmallFiles(have)
	for _, source := range m.Sources {
		v := daydir.Of(source, have.Dir.Day).Judge(ctx, daydir.Options{Trust: m.Trust})
		job.sources = append(job.sources, v)
		job.work.addSmallFiles(v)
	}
	if err := job.hashUnlisted(ctx); err != nil {
		return nil, err
	}
	editions, err := job.editions(ctx)
	if err != nil || len(editions) == 0 {
		return nil, err
	}
	return job.mend(ctx, editions)
}

// hashUnlisted reads the archives of a day that is not intact, if its record has passed
// over them. That record may be what is damaged.
func (m *mending) hashUnlisted(ctx context.Context) error {
	have := m.have
	for _, name := range have.Dir.Archives() {
		if have.State == daydir.Intact || !have.Has(name) || have.Record.Has(name) {
			continue
		}
		_, sum, err := buckets.Copy(ctx, io.Discard, have.Dir.Bucket, have.Dir.Key(name))
		if err != nil {
			return err
		}
		m.hashes[name] = sum
	}
	return nil
}

// mend installs the first edition that can be had whole, or else what there is of the first.
func (m *mending) mend(ctx context.Context, editions []daydir.Files) (mended []string, _ error) {
	var partial daydir.Files
	var outage error
	for i, edition := range editions {
		files, isWhole, err := m.gather(ctx, edition)
		if isWhole {
			return m.install(ctx, files, m.isSignedAsAnother(edition))
		}
		if i == 0 {
			partial = files
			outage = err
		}
	}
	if m.have.HasWholeRecord() && partial.Has(layout.SumsName) {
		return nil, outage // An older build is better than part of the right one.
	}
	mended, err := m.install(ctx, partial, false)
	return mended, cmp.Or(err, outage)
}

// isSignedAsAnother reports whether the day has the signature of another build than an
// edition that has none.
func (m *mending) isSignedAsAnother(edition daydir.Files) bool {
	name := m.have.Dir.Report()
	isOfABuild := m.have.Dir.Listed(m.have.SignedList()).Has(name)
	return !edition.Has(layout.SignatureName) && isOfABuild && !daydir.Mentions(m.have.Signature, edition.Hash(name))
}

func (m *mending) isClaimedUnsigned(edition daydir.Files) bool {
	return slices.ContainsFunc(m.stores(), func(v *daydir.Verdict) bool {
		isOfIt := v.Claim != nil && v.Claim.Files.Hash(layout.SumsName) == edition.Hash(layout.SumsName)
		return isOfIt && !v.Claim.Files.Has(layout.SignatureName)
	})
}

// gather fetches what the day lacks of an edition, and returns those files that are to be
// written. The error is the failure of a source that may have had another.
func (m *mending) gather(ctx context.Context, edition daydir.Files) (files daydir.Files, isWhole bool, outage error) {
	dir := m.have.Dir
	m.work.progress.expect(edition)
	// Another build's signature goes only if this one is known to have none.
	isWhole = !m.isSignedAsAnother(edition) || m.isClaimedUnsigned(edition)
	for _, name := range dir.Names() {
		f := edition.Find(name)
		// A report marks a day as whole.
		isEarly := name == dir.Report() && !isWhole && !m.have.Has(name)
		if f.Name == "" || m.holds(f) || isEarly {
			continue
		}
		f, isFound, err := m.fetch(ctx, f)
		if isFound {
			files = append(files, f)
			continue
		}
		isWhole = false
		outage = cmp.Or(outage, err)
	}
	return files, isWhole, outage
}

// holds reports whether the day has a file, as far as its verdict shows.
func (m *mending) holds(f daydir.File) bool {
	if sum, isRead := m.hashes[f.Name]; isRead && f.SHA256 != "" {
		return sum == f.SHA256
	}
	recorded := m.have.Record.Find(f.Name)
	isSound := m.have.Has(f.Name) && recorded.Name != "" && m.have.Fault(f.Name) == ""
	return isSound && (f.SHA256 == "" || f.SHA256 == recorded.SHA256)
}

// fetch brings a file into the workspace, from the first source that has it sound.
func (m *mending) fetch(ctx context.Context, f daydir.File) (_ daydir.File, isFound bool, outage error) {
	if m.work.find(f.SHA256) != nil {
		return f, true, nil
	}
	for _, source := range m.sources {
		if source.State == daydir.Unknown {
			outage = cmp.Or(outage, source.Cause)
		}
		if !layout.IsArchive(f.Name) || !mayHave(source, f) {
			continue
		}
		want := f
		if f.SHA256 == "" {
			want = source.Record.Find(f.Name)
		}
		want.Size = source.Objects[f.Name].Size
		got, err := m.work.downloadArchive(ctx, source.Dir, want)
		if err == nil {
			return got, true, nil
		}
		if !errors.Is(err, ErrMismatch) && !errors.Is(err, daydir.ErrDamaged) {
			outage = cmp.Or(outage, err)
		}
	}
	return f, false, outage
}

// mayHave reports whether a source's archive is worth a download. Its record does not
// count, since that may be what is damaged there.
func mayHave(source *daydir.Verdict, f daydir.File) bool {
	o, isThere := source.Objects[f.Name]
	if f.SHA256 == "" {
		return isThere && source.IsForeign
	}
	return isThere && (o.Size < 0 || f.Size < 0 || o.Size == f.Size)
}

// install writes the files, and leaves the others.
func (m *mending) install(ctx context.Context, files daydir.Files, dropsSignature bool) (mended []string, _ error) {
	if len(files) == 0 {
		return nil, nil
	}
	dir := m.have.Dir
	in := installation{
		dir:   dir,
		files: files,
		keep:  dir.Names(),
		fetch: func(_ context.Context, f daydir.File) (*io.SectionReader, error) { return m.work.body(f, "mend"), nil },
		allow: func(context.Context, string, string) error { return nil },
		current: func(ctx context.Context) error {
			return m.checkUndisturbed(ctx, files.Hash(layout.SumsName))
		},
		rehearsal: &rehearsal{dir: dir},
	}
	if dropsSignature {
		in.keep = slices.DeleteFunc(in.keep, func(name string) bool { return name == layout.SignatureName })
	}
	if err := in.run(ctx); err != nil {
		return nil, err
	}
	for _, f := range files {
		mended = append(mended, f.Name)
	}
	return mended, nil
}

// checkUndisturbed fails once a build or a copy has begun to replace the day. The mend's own
// SHA256 has this hash, if it writes one.
func (m *mending) checkUndisturbed(ctx context.Context, sum string) error {
	dir := m.have.Dir
	l, err := dir.Ledger(ctx, nil)
	if err != nil {
		return err
	}
	list, err := dir.Read(ctx, layout.SumsName)
	if err != nil {
		return err
	}
	if l.Newest != m.have.Ledger.Newest || !bytes.Equal(list, m.have.Sums) && sums.Of(list) != sum {
		return fmt.Errorf("%w at %s", errMoved, dir.URL(""))
	}
	return nil
}
