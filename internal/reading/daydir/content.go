package daydir

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
)

// checkArchives reads each archive that the listing has found no fault in.
func (v *Verdict) checkArchives(ctx context.Context, progress func(done, total int64)) {
	var read meter.Meter
	if total := v.Size(); progress != nil {
		read.Show = func(int) { progress(read.Size, total) }
	}
	for _, name := range v.Dir.Archives() {
		want := v.Record.Find(name)
		if want.Name == "" || v.Fault(name) != "" {
			continue
		}
		sum, fault, err := v.Dir.readArchive(ctx, name, want.SHA256 == "", &read)
		switch {
		case err != nil:
			v.Cause = err
		case fault != "":
			v.fault(name, fault)
		default:
			v.Hashes[name] = sum
			v.checkHash(want)
			if want.SHA256 == "" && Mentions(v.Sums, sum) {
				v.fault(layout.SumsName, "it has the hash of "+name+" under another name")
			}
		}
	}
}

// CheckArchive decodes one of the day's archives to its end, whatever the record says.
// It returns its hash, or else what is wrong with it.
func (d Dir) CheckArchive(ctx context.Context, name string) (sum, fault string, _ error) {
	return d.readArchive(ctx, name, true, &meter.Meter{})
}

func (d Dir) readArchive(ctx context.Context, name string, decode bool, read *meter.Meter) (sum, fault string, _ error) {
	body, err := d.Bucket.Open(ctx, d.Key(name))
	if err != nil {
		return "", "", err
	}
	defer body.Close()
	read.Hash = sha256.New()
	file := read.Reader(ctx, body)
	if decode {
		fault, err = Decode(file)
	}
	if err == nil && fault == "" {
		_, err = io.CopyBuffer(io.MultiWriter(), file, make([]byte, readSize))
	}
	if err != nil {
		return "", "", fmt.Errorf("%s: %w", d.URL(name), err)
	}
	if fault != "" {
		return "", fault, nil
	}
	return read.Hex(), "", nil
}

// readSize keeps the system calls of a read few, and its buffer in the processor's cache.
const readSize = 256 << 10

// Decode returns why an archive does not decode to its end, or "" if it does. The error
// is for an outage or a limit, which say nothing of its bytes.
func Decode(archive io.Reader) (fault string, _ error) {
	tar := tarfile.NewReader(archive, limits.Archive())
	var err error
	for err == nil {
		_, err = tar.Next()
	}
	limit, isPastLimit := errors.AsType[*limits.Error](err)
	_, isDamage := errors.AsType[*tarfile.DamageError](err)
	switch {
	case err == io.EOF:
		return "", nil
	case isPastLimit:
		return "", fmt.Errorf("it cannot be checked without a hash in SHA256, since %s is over %d", limit.What, limit.Max)
	case isDamage:
		return "it does not decode: " + err.Error(), nil
	}
	return "", err
}
