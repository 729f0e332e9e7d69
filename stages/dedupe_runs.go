package stages

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/runfiles"
)

// A runFile is a CCR, a log or another file of a validator run.
type runFile struct {
	layout.RunFile
	mtime   int64
	content content
	warning error
	// misdated is set for a CCR that is kept although its time is not its name's.
	misdated error
	input    *inputFile
	blobs    *scratch.File
	stored   *runfiles.File // nil if the file is left out
}

// sameRun reports whether other, which may be nil, is a file of f's run.
func (f *runFile) sameRun(other *runFile) bool {
	return other != nil && f.Node == other.Node && f.Time.Equal(other.Time)
}

// storeRun checks a run's file, and stores it.
func (r *hourReader) storeRun(m *member, size int64, load loadFunc) error {
	f := m.run
	if err := r.limits.CheckRunFile(size); err != nil {
		return m.leaveOut(err)
	}
	var checksum uint32
	data, err := load(r.runs.Buffer(int(size)), func(piece []byte) { checksum = scratch.Extend(checksum, piece) })
	if err != nil {
		return err
	}
	if f.mtime = f.Time.Unix(); ccr.Is(data) {
		f.Ext = layout.CCR
	}
	if f.Ext == layout.CCR {
		gzipped := ccr.IsGzipped(data)
		data, err = f.loadCCR(data, r.limits, r.runs.Buffer)
		if gzipped {
			m.unpacked += len(data)
			checksum = scratch.Checksum(data)
		}
		if err != nil {
			return m.leaveOut(err)
		}
	}
	if f.content == (content{}) {
		f.content = content{len(data), sha256.Sum256(data)}
	}
	f.stored, err = r.runs.Put(f.Ext, data, checksum)
	return cmp.Or(err, r.memory.hold(perRunFile+3*len(m.name)))
}

// loadCCR returns a CCR plain, and takes its time and identity. The error says why
// it must be left out.
func (f *runFile) loadCCR(file []byte, l limits.Limits, alloc func(int) []byte) ([]byte, error) {
	c, plain, err := ccr.Load(file, l, alloc)
	if errors.Is(err, ccr.ErrUnknownVersion) {
		f.warning = fmt.Errorf("%w; it is kept as it is, unchecked", err)
		return plain, nil
	}
	if err != nil {
		return plain, err
	}
	if err := c.Verify(); err != nil {
		return plain, err
	}
	f.content = content{len(plain), c.Fingerprint()}
	if err := f.CheckProducedAt(c.ProducedAt); err != nil {
		f.misdated = fmt.Errorf("%w; it is kept, but some readers will refuse it", err)
	}
	f.mtime = tarTime(c.ProducedAt, f.mtime)
	return plain, nil
}

// pickRuns leaves one file for each name, sorted by name.
func pickRuns(files []*runFile) []*runFile {
	slices.SortStableFunc(files, func(a, b *runFile) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Node, b.Node), cmp.Compare(a.Ext, b.Ext),
			prefer(a.content, b.content), compareInputs(a.input, b.input))
	})
	var kept []*runFile
	for _, f := range files {
		if len(kept) == 0 || kept[len(kept)-1].RunFile != f.RunFile {
			kept = append(kept, f)
			continue
		}
		if f.content != kept[len(kept)-1].content {
			f.input.omissions.add(f.Name(), errTwoContents)
		}
	}
	return kept
}

// tarTime returns t in seconds, or otherwise if a tar cannot hold it.
func tarTime(t time.Time, otherwise int64) int64 {
	if tarfile.HoldsTime(t) {
		return t.Unix()
	}
	return otherwise
}

// A suspect is a CCR that was delivered under an object's name.
type suspect struct {
	input  *inputFile
	member string
	object dedupe.ID
}

// dropCCRs leaves out the suspects that no manifest of the day lists.
func (s *spool) dropCCRs() (err error) {
	if len(s.suspects) == 0 {
		return nil
	}
	listed := map[digest]bool{}
	for _, c := range s.suspects {
		listed[s.objects.store.Sum(c.object)] = false
	}
	var data []byte
	for id := range s.earliest {
		if s.objects.facts[id].kind != object.Manifest {
			continue
		}
		if data, err = s.objects.get(id, data); err != nil {
			return err
		}
		_ = object.EachFile(data, s.objects.nesting, func(_ []byte, sum digest) { // an unreadable manifest lists less
			if _, ok := listed[sum]; ok {
				listed[sum] = true
			}
		})
	}
	for _, c := range s.suspects {
		if !listed[s.objects.store.Sum(c.object)] {
			c.input.omissions.add(c.member, errNamelessCCR)
			delete(s.earliest, c.object)
			s.delivered--
		}
	}
	return nil
}
