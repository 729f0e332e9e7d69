package vantage

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"rpkispool/internal/rpki/object"
)

type digest = [sha256.Size]byte

// An index says what was reachable from the last CCR captured, so that the next
// capture need not read it again. On disk it is a gob stream of the head and
// each point, and then the stream's SHA-256. Their field names are thus part of
// the state's format.
type index struct {
	head   head
	points []point
}

// A head identifies a captured run.
type head struct {
	Node       string
	ProducedAt time.Time
	CCR        digest
	// Anchors is the hash of the anchors file for the last snapshot. It is zero if
	// they have changed since, or if that is not known.
	Anchors digest
	// SnapshotPending means that a snapshot was due, and that no run since has had a manifest.
	SnapshotPending bool
	// Counts is nil in the state of a release that did not keep them.
	Counts *Counts
	// Earlier has the Unix times of up to maxEarlier runs before this one, in the order of
	// their capture. A clock that is set back passes those times again.
	Earlier []int64
}

// maxEarlier is over a month of runs at the usual interval.
const maxEarlier = 5000

// times returns the Earlier of the run after h.
func (h head) times() []int64 {
	recent := h.Earlier[max(len(h.Earlier)+1-maxEarlier, 0):]
	return append(slices.Clone(recent), h.ProducedAt.Unix())
}

// Counts are what a run's CCR holds. Gob keeps a pointer to zeros apart from nil.
type Counts struct{ Manifests, VRPs int }

// A point is a manifest that the CCR names and the cache held.
type point struct {
	Path   string // as the CCR has it
	Found  string // where the cache has it, if that is elsewhere
	Hash   digest
	Files  []byte        // the joined hashes of its files that have been delivered
	Absent []object.File // its other files, which the cache lacked

	Unreadable bool // so its files are not known
}

func (p *point) place() string { return cmp.Or(p.Found, p.Path) }

// sibling returns the path of a file on the manifest.
func (p *point) sibling(name string) string {
	dir, _ := path.Split(p.place())
	return dir + name
}

// objects yields the hashes of the manifest and of its delivered files.
func (p *point) objects() iter.Seq[digest] {
	return func(yield func(digest) bool) {
		for rest, more := p.Files, yield(p.Hash); more && len(rest) >= sha256.Size; rest = rest[sha256.Size:] {
			more = yield(digest(rest))
		}
	}
}

func (x *index) write(w io.Writer) error {
	sum := sha256.New()
	encoder := gob.NewEncoder(io.MultiWriter(w, sum))
	err := encoder.Encode(x.head)
	for i := 0; err == nil && i < len(x.points); i++ {
		err = encoder.Encode(&x.points[i])
	}
	if err == nil {
		_, err = w.Write(sum.Sum(nil))
	}
	return err
}

func (x *index) parse(data []byte) error {
	end := len(data) - sha256.Size
	if end < 0 || sha256.Sum256(data[:end]) != digest(data[end:]) {
		return errors.New("it fails its checksum")
	}
	stream := bytes.NewReader(data[:end])
	decoder := gob.NewDecoder(stream)
	err := decoder.Decode(&x.head)
	for err == nil && stream.Len() > 0 {
		x.points = append(x.points, point{})
		err = decoder.Decode(&x.points[len(x.points)-1])
	}
	return err
}

var errDamaged = errors.New("is damaged")

func ignoreDamage(err error) error {
	if errors.Is(err, errDamaged) {
		return nil
	}
	return err
}

// readIndex returns nil if the node has captured nothing yet.
func (c *Collector) readIndex() (*index, error) {
	name := c.path(indexFile)
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, ignoreAbsent(err)
	}
	x := new(index)
	if err := x.parse(data); err != nil {
		return nil, fmt.Errorf("%s %w: %w", name, errDamaged, err)
	}
	return x, nil
}

// lastRun returns the zero head if the last run is not known. It is unchecked, so it may
// decide only what does no harm if it is wrong.
func (c *Collector) lastRun() head {
	last, err := readHead(c.config.State)
	if err != nil {
		return head{} // The next capture reports the cause.
	}
	return last
}

// readHead reads only the start of the index, unchecked. It returns the zero
// head if there is no index.
func readHead(state string) (h head, err error) {
	f, err := os.Open(filepath.Join(state, indexFile))
	if err != nil {
		return h, ignoreAbsent(err)
	}
	defer func() { _ = f.Close() }()
	if err := gob.NewDecoder(bufio.NewReader(f)).Decode(&h); err != nil {
		return h, fmt.Errorf("%s is damaged: %w", f.Name(), err)
	}
	return h, nil
}
