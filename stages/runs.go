package stages

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/scratch"
	"rpkispool/internal/scratch/runfiles"
)

// A runFile is a CCR, a log or another file of a validator run.
type runFile struct {
	layout.RunFile
	mtime int64
	// identity is the file's SHA-256, or a CCR's fingerprint.
	identity digest
	warning  error
	// flaw is set for a CCR that is kept although readers will object to it.
	flaw   error
	input  *inputFile
	blobs  *scratch.File
	stored *runfiles.File // nil if the file is left out
}

// maxRunName is the longest name that common file systems hold. The report lists each name.
const maxRunName = 255

// storeRunFile checks a run's file, and stores it.
func (r *hourReader) storeRunFile(m *member, load loadFunc) error {
	f := m.run
	if f.Node != r.node.name {
		cause := fmt.Errorf("it is named for another node: a file of %s can hold only the runs of %[1]s", r.node.name)
		return m.leaveOut(cause)
	}
	if len(f.Name())-len(layout.Dir(f.Time)) > maxRunName {
		return m.leaveOut(fmt.Errorf("its name is longer than %d bytes", maxRunName))
	}
	if err := r.worker.limits.CheckRunFile(m.size); err != nil {
		return m.leaveOut(err)
	}
	var checksum uint32
	data, err := load(r.writer.Buffer(int(m.size)), func(piece []byte) { checksum = scratch.Extend(checksum, piece) })
	if err != nil {
		return err
	}
	if ccr.Is(data) {
		f.Ext = layout.CCR
	}
	if f.Ext == layout.CCR {
		gzipped := ccr.IsGzipped(data)
		data, err = f.loadCCR(data, r.worker.limits, r.writer.Buffer, r.lastSoundCCR())
		if gzipped {
			m.unpacked += len(data)
			checksum = scratch.Checksum(data)
		}
		if err != nil {
			return m.leaveOut(err)
		}
		r.node.lastCCRIsSound = f.warning == nil && f.flaw == nil
	}
	if f.identity == (digest{}) {
		f.identity = sha256.Sum256(data)
	}
	f.stored, err = r.writer.Put(f.Ext, f.mtime, data, checksum)
	return err
}

// lastSoundCCR returns the node's last CCR if that has passed every check, or else nil.
func (r *hourReader) lastSoundCCR() *ccr.CCR {
	if !r.node.lastCCRIsSound {
		return nil
	}
	last, _ := ccr.Parse(r.writer.Last(layout.CCR), r.worker.limits.Nesting) // The writer may not have kept it.
	return last
}

// loadCCR returns a CCR plain, and takes its time and identity. The error says why
// it must be left out. The previous CCR is for ccr.Check.
func (f *runFile) loadCCR(file []byte, l limits.Limits, alloc func(int) []byte, previous *ccr.CCR) ([]byte, error) {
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
	f.identity = c.Fingerprint()
	if err := f.CheckProducedAt(c.ProducedAt); err != nil {
		f.flaw = fmt.Errorf("%w; it is kept, but some readers will refuse it", err)
	}
	if err := c.Check(previous); err != nil {
		f.flaw = fmt.Errorf("%w; it is kept, but is not used for answers", err)
	}
	if tarfile.HoldsTime(c.ProducedAt) {
		f.mtime = c.ProducedAt.Unix()
	}
	return plain, nil
}
