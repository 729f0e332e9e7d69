package vantage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// The collector's own files of a run are bounded, since CAs choose what goes in
// them: a manifest may list 100,000 files that are not there, and a repository's
// host may be named "ta".
const (
	maxAbsentBytes = 4 << 20
	maxAnchorBytes = 1 << 20 // The RPKI's five take 6 kB.
)

// absentNote returns what the cache lacked: these manifests, and the points' files.
func absentNote(manifests []ccr.Manifest, points []point) (note runnote.Absent) {
	const perEntry, maxPath = 100, runnote.MaxPath
	entry := func(path string, hash digest) runnote.Object {
		return runnote.Object{Path: path[:min(len(path), maxPath)], SHA256: hash}
	}
	for _, m := range manifests {
		note.Objects = append(note.Objects, entry(m.Path, m.Hash))
	}
	room := maxAbsentBytes
	for i := range points {
		p, size := &points[i], 0
		for _, f := range p.Absent {
			size += perEntry + min(len(p.Path)+len(f.Name), maxPath)
		}
		if p.Unreadable || size > room {
			note.Partial = append(note.Partial, entry(p.Path, p.Hash))
			continue
		}
		room -= size
		for _, f := range p.Absent {
			note.Objects = append(note.Objects, entry(p.sibling(f.Name), f.Hash))
		}
	}
	return note
}

// An anchorSet collects the files under a cache's ta/.
type anchorSet struct {
	nesting int
	keys    [][]byte // named by the CCR
	// named are the certificates for those keys. They have room of their own.
	named, others         []runnote.Anchor
	namedSize, othersSize int
}

func (s *anchorSet) add(path string, data []byte) {
	files, size := &s.others, &s.othersSize
	key := object.SubjectOf(data, s.nesting).Key
	if slices.ContainsFunc(s.keys, func(k []byte) bool { return string(k) == key }) {
		files = &s.named
		size = &s.namedSize
	}
	if n := len(path) + len(data); *size+n <= maxAnchorBytes {
		*files = append(*files, runnote.Anchor{Path: path, Content: bytes.Clone(data)})
		*size += n
	}
}

// file returns the run's file for the set.
func (s *anchorSet) file() ([]byte, error) {
	files := slices.Concat(s.named, s.others)
	slices.SortFunc(files, func(a, b runnote.Anchor) int { return strings.Compare(a.Path, b.Path) })
	return runnote.Anchors{Files: files}.Marshal()
}

func readAnchors(ctx context.Context, c cache, keys [][]byte) (*anchorSet, error) {
	s := &anchorSet{nesting: c.limits.Nesting, keys: keys}
	return s, c.walk(ctx, layout.AnchorDir, func(path string) error {
		data, err := c.read(path)
		if err == nil {
			s.add(path, data)
		} else if !unusable(err) {
			return fmt.Errorf("%s: %w", c.name(path), err)
		}
		return nil
	})
}

// addAnchors gives the run its trust anchors unless they have been the same since
// the last snapshot, and returns the next head.Anchors. Each later run of the day
// gets them too, so that no run depends on an hour that may be lost.
func (o *output) addAnchors(anchors *anchorSet, last *index, takesSnapshot bool) (digest, error) {
	data, err := anchors.file()
	sum := sha256.Sum256(data)
	if last == nil || last.head.Anchors == sum {
		return sum, err
	}
	o.files = append(o.files, runFile{runnote.AnchorsExt, data})
	if takesSnapshot {
		return sum, err
	}
	return digest{}, err
}

func (o *output) addAbsent(note runnote.Absent) error {
	if note.IsEmpty() {
		return nil
	}
	data, err := note.Marshal()
	o.files = append(o.files, runFile{runnote.AbsentExt, data})
	return err
}
