package reading

import (
	"context"
	"errors"
	"fmt"
	"io"

	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
	"rpkispool/internal/meter"
)

// A Scanner streams archives, one at a time, and keeps its buffers between them.
type Scanner struct {
	Limits limits.Limits
	// Budget is for what the scanner's callers keep in memory.
	*limits.Budget
	// Progress, if set, is told how much of a file has been read.
	Progress func(stage string, done, total int64)

	tar     *tarfile.Reader
	objects objectBuffers
	spare   []byte // for a gzipped CCR, unpacked
}

// NewScanner returns a Scanner whose Budget is half of the memory to plan for. The
// rest is for the window, the member at hand and the garbage collector.
func NewScanner(l limits.Limits, memory int64) *Scanner {
	return &Scanner{Limits: l, Budget: limits.NewBudget(memory / 2)}
}

// Taps receive all bytes of a scan. Either may be nil, and neither may fail.
type Taps struct {
	File io.Writer // the bytes as stored, to the end even if the archive is damaged
	Tar  io.Writer
}

// Scan gives each member to visit, which must not keep it. An error names the
// archive. It holds a *tarfile.DamageError if the archive's bytes are at fault.
func (s *Scanner) Scan(ctx context.Context, a Archive, taps Taps, visit func(*Member) error) error {
	body, err := a.Open(ctx)
	if err != nil {
		return err
	}
	defer body.Close()
	var read meter.Meter
	if s.Progress != nil {
		stage := "read " + a.Name
		read.Show = func(int) { s.Progress(stage, read.Size, a.Size) }
	}
	file := read.Reader(ctx, body)
	if taps.File != nil {
		file = io.TeeReader(file, taps.File)
	}
	if s.tar == nil {
		s.tar = tarfile.NewReader(nil, s.Limits)
	}
	s.tar.Reset(file)
	if taps.Tar != nil {
		s.tar.Tee(taps.Tar)
	}
	err = s.each(ctx, a.Kind, visit)
	if IsDamage(err) && taps.File != nil {
		if _, outage := io.Copy(io.Discard, file); outage != nil {
			err = outage
		}
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", a.URL, err)
}

func (s *Scanner) each(ctx context.Context, kind string, visit func(*Member) error) error {
	m := &Member{Archive: kind, scanner: s}
	for ctx.Err() == nil {
		h, err := s.tar.Next()
		if err == io.EOF { // An outage that wraps io.EOF is no end.
			return nil
		}
		if err != nil {
			return err
		}
		m.reset(h)
		if err := visit(m); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// IsDamage reports whether a scan ended because of the archive's bytes, and not
// because they could not be fetched.
func IsDamage(err error) bool {
	_, ok := errors.AsType[*tarfile.DamageError](err)
	return ok
}
