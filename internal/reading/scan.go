package reading

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"

	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
)

// A Scanner streams archives, one at a time, and keeps its buffers between them.
type Scanner struct {
	Limits limits.Limits
	// Memory is the number of bytes to plan for; see Hold.
	Memory int64
	// Progress, if set, is told how much of a file has been read.
	Progress func(stage string, done, total int64)

	tar     *tarfile.Reader
	held    int64
	objects objectBuffers
	gzipped []byte
}

// Hold accounts for n more bytes, or fewer, that a caller keeps in memory until
// Release. It fails past half of Memory; the rest is for the window, the member
// at hand and the garbage collector.
func (s *Scanner) Hold(n int) error {
	s.held += int64(n)
	return s.Fits(0)
}

// Fits returns the error that Hold would, for bytes that are soon let go.
func (s *Scanner) Fits(n int) error {
	if s.held+int64(n) > s.Memory/2 {
		return &limits.Error{What: "what must be kept in memory", Max: s.Memory / 2, Flag: limits.MemoryFlag}
	}
	return nil
}

// Release says that nothing is held any more.
func (s *Scanner) Release() { s.held = 0 }

// Taps receive all bytes of a scan. Either may be nil, and neither may fail.
type Taps struct {
	File io.Writer // as stored, to the end even if the archive is damaged
	Tar  io.Writer
}

// A Measure is a tap that counts bytes, and hashes them if it has a Hash.
type Measure struct {
	Hash hash.Hash
	Size int64
}

func (m *Measure) Write(p []byte) (int, error) {
	if m.Size += int64(len(p)); m.Hash != nil {
		m.Hash.Write(p)
	}
	return len(p), nil
}

// Hex returns the hash in hexadecimal, or "" without a Hash.
func (m *Measure) Hex() string {
	if m.Hash == nil {
		return ""
	}
	return hex.EncodeToString(m.Hash.Sum(nil))
}

// Scan gives each member to visit, which must not keep it. An error names the
// archive. It holds a *tarfile.DamageError if the archive's bytes are at fault.
func (s *Scanner) Scan(ctx context.Context, a Archive, taps Taps, visit func(*Member) error) error {
	body, err := a.Open(ctx)
	if err != nil {
		return err
	}
	defer body.Close()
	var file io.Reader = &meter{ctx: ctx, r: body, archive: a, progress: s.Progress}
	if taps.File != nil {
		file = io.TeeReader(file, taps.File)
	}
	if s.tar == nil {
		s.tar = tarfile.NewReader(nil, s.Limits)
	}
	if s.tar.Reset(file); taps.Tar != nil {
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
		if err == io.EOF { // an outage that wraps io.EOF is no end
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

type meter struct {
	ctx      context.Context
	r        io.Reader
	archive  Archive
	done     int64
	progress func(stage string, done, total int64)
}

func (m *meter) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.r.Read(p)
	if m.done += int64(n); m.progress != nil {
		m.progress("read "+m.archive.Name, m.done, m.archive.Size)
	}
	return n, err
}
