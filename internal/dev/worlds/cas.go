package worlds

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
)

// Hours are the time from one Hour on and before another.
type Hours [2]int

func within(all []Hours, t time.Time) bool {
	return slices.ContainsFunc(all, func(h Hours) bool { return !t.Before(Hour(h[0])) && t.Before(Hour(h[1])) })
}

// Each CA issues a manifest every Reissue, which is valid for Lifetime.
const (
	Reissue  = 8 * time.Hour
	Lifetime = 24 * time.Hour
)

// A CA is one of a World's.
type CA struct {
	Host   string
	Parent int           // a place in World.CAs; its own for a trust anchor
	Phase  time.Duration // how long after midnight it issues a manifest
	Step   uint64        // by which its manifests' numbers go up
	Idle   []Hours       // when it issues nothing, so that it lapses after a while
	// ROAs has when each was signed. A ROA is on each manifest from then on, and is of AS64496.
	ROAs []time.Time
}

// A Node validates a World.
type Node struct {
	Name   string
	Offset time.Duration // how long after midnight it runs
	Pauses []Hours
	// Cuts has when it cannot reach a host. It then keeps what it has until that expires.
	Cuts map[string][]Hours
}

// A World is CAs that fail, nodes that watch them, and a mirror of what those saw.
type World struct {
	CAs      []CA // each after its parent
	Nodes    []Node
	Interval time.Duration // between a node's runs
	Days     int
	// Absent days are not in the mirror, and NoInitstate days have only an rpkispool. The first is 0.
	Absent, NoInitstate []int

	// Generate sets these.
	Issued [][]*Version // by CA and time
	Runs   []Run        // those in the mirror, by time
}

// An Object is a file at a path of a validator's cache.
type Object struct {
	Path   string
	Signed time.Time
	Data   []byte
}

// Host returns the first part of the path.
func (o *Object) Host() string { return o.Path[:strings.IndexByte(o.Path, '/')] }

// A Version is a manifest and its files.
type Version struct {
	ThisUpdate time.Time
	Objects    []*Object // the manifest first
	ref        synth.ManifestRef
}

// A Run is what a node had at one time.
type Run struct {
	Node string
	Time time.Time
	// Certified and Manifests are by CA. A manifest is nil if the node has no valid one.
	Certified []bool
	Manifests []*Version

	news []*Object // what the node's run before did not have
}

// Objects returns all that the run reached.
func (r Run) Objects() (all []*Object) {
	for _, v := range r.Manifests {
		if v != nil {
			all = append(all, v.Objects...)
		}
	}
	return all
}

// Key returns a CA's key identifier.
func Key(ca int) synth.KeyID { return synth.KeyID{byte(1 + ca)} }

// AnchorName returns the name of a CA's trust anchor.
func (w *World) AnchorName(ca int) string {
	for w.CAs[ca].Parent != ca {
		ca = w.CAs[ca].Parent
	}
	return fmt.Sprint("ta", ca)
}

// ManifestURI returns where a CA publishes its manifest.
func (w *World) ManifestURI(ca int) string { return "rsync://" + w.identity(ca).Manifest }

func (w *World) identity(ca int) synth.CA {
	return synth.CA{Key: Key(ca), Manifest: fmt.Sprintf("%s/%d/ca.mft", w.CAs[ca].Host, ca)}
}

// longAgo is when the certificates and the first manifests are issued.
var longAgo = Hour(-72)

func (w *World) certificate(ca int) []byte {
	return synth.Cert{Time: longAgo, Issuer: w.identity(w.CAs[ca].Parent), Subject: w.identity(ca)}.Encode()
}

// Generate plays the world through, and returns it.
func (w *World) Generate() *World {
	for ca := range w.CAs {
		w.Issued = append(w.Issued, w.issue(ca))
	}
	for _, n := range w.Nodes {
		w.watch(n)
	}
	slices.SortStableFunc(w.Runs, func(a, b Run) int { return a.Time.Compare(b.Time) })
	return w
}

func (w *World) issue(place int) (versions []*Version) {
	ca, identity := w.CAs[place], w.identity(place)
	dir := strings.TrimSuffix(identity.Manifest, "ca.mft")
	var files []*Object
	var children []synth.KeyID
	for child := place + 1; child < len(w.CAs); child++ {
		if w.CAs[child].Parent == place {
			files = append(files, &Object{fmt.Sprint(dir, child, ".cer"), longAgo, w.certificate(child)})
			children = append(children, Key(child))
		}
	}
	for i, signed := range ca.ROAs {
		vrp := synth.VRP{AS: 64496, Prefix: netip.MustParsePrefix("192.0.2.0/24")}
		roa := synth.ROA{Time: signed, Issuer: identity, Serial: uint64(i), VRPs: []synth.VRP{vrp}}
		files = append(files, &Object{fmt.Sprint(dir, i, ".roa"), signed, roa.Encode()})
	}
	for at := longAgo.Add(ca.Phase); at.Before(Hour(24 * w.Days)); at = at.Add(Reissue) {
		if within(ca.Idle, at) {
			continue
		}
		listed := slices.DeleteFunc(slices.Clone(files), func(o *Object) bool { return o.Signed.After(at) })
		const backdating = 5 * time.Minute // as in synth.Manifest
		m := synth.Manifest{Time: at, NextUpdate: at.Add(Lifetime - backdating), Issuer: identity}
		m.Number = uint64(len(versions)+1) * max(ca.Step, 1)
		for _, o := range listed {
			m.Files = append(m.Files, synth.Entry{Name: strings.TrimPrefix(o.Path, dir), Sum: sha256.Sum256(o.Data)})
		}
		v := &Version{ThisUpdate: at.Add(-backdating), ref: m.Ref()}
		v.Objects = append([]*Object{{identity.Manifest, at, m.Encode()}}, listed...)
		v.ref.Subordinates = children
		versions = append(versions, v)
	}
	return versions
}

// current returns the last version that a CA has published, or nil.
func (w *World) current(ca int, at time.Time) (last *Version) {
	for _, v := range w.Issued[ca] {
		if !v.Objects[0].Signed.After(at) {
			last = v
		}
	}
	return last
}

func (v *Version) isValid(at time.Time) bool {
	return v != nil && at.Before(v.ThisUpdate.Add(Lifetime))
}

// IsDown reports whether a CA truly has no valid manifest, whatever the nodes see.
func (w *World) IsDown(ca int, at time.Time) bool { return !w.current(ca, at).isValid(at) }

func (w *World) watch(n Node) {
	cache := make([]*Version, len(w.CAs))
	var last *Run
	for at := Hour(0).Add(n.Offset); at.Before(Hour(24 * w.Days)); at = at.Add(w.Interval) {
		if within(n.Pauses, at) {
			continue
		}
		r := Run{Node: n.Name, Time: at, Certified: make([]bool, len(w.CAs)), Manifests: make([]*Version, len(w.CAs))}
		for i, ca := range w.CAs {
			r.Certified[i] = ca.Parent == i || r.Manifests[ca.Parent] != nil
			if r.Certified[i] && !within(n.Cuts[ca.Host], at) {
				cache[i] = w.current(i, at)
			}
			if r.Certified[i] && cache[i].isValid(at) {
				r.Manifests[i] = cache[i]
			}
		}
		if last != nil {
			r.news = slices.DeleteFunc(r.Objects(), func(o *Object) bool { return slices.Contains(last.Objects(), o) })
		}
		last = &r
		if !slices.Contains(w.Absent, dayNumber(at)) {
			w.Runs = append(w.Runs, r)
		}
	}
}

func dayNumber(t time.Time) int { return int(layout.Day(t).Sub(Hour(0)) / (24 * time.Hour)) }

// isPublished reports whether the mirror has a time's day. It has none on which no node ran.
func (w *World) isPublished(t time.Time) bool {
	byTime := func(r Run, t time.Time) int { return r.Time.Compare(t) }
	i, _ := slices.BinarySearchFunc(w.Runs, layout.Day(t), byTime)
	return i < len(w.Runs) && dayNumber(w.Runs[i].Time) == dayNumber(t)
}

// Mirror writes what a collector on each node would have delivered.
func (w *World) Mirror(t testing.TB) Mirror {
	t.Helper()
	initstates, rpkispools := archives{}, archives{}
	hasSnapshot := map[string]time.Time{}
	for _, r := range w.Runs {
		date := layout.Day(r.Time)
		if !hasSnapshot[r.Node].Equal(date) && !slices.Contains(w.NoInitstate, dayNumber(date)) {
			hasSnapshot[r.Node] = date
			initstates[date] = append(initstates[date], w.snapshot(r)...)
		}
		for _, o := range r.news {
			m := archivetest.Member{Name: layout.StaticName(sha256.Sum256(o.Data)), MTime: o.Signed, Data: o.Data}
			isSame := func(other archivetest.Member) bool { return other.Name == m.Name }
			if !slices.ContainsFunc(rpkispools[date], isSame) {
				rpkispools[date] = append(rpkispools[date], m)
			}
		}
		rpkispools[date] = append(rpkispools[date], CCR(r.Node, w.state(r)))
	}
	return newMirror(t, initstates, rpkispools)
}

func (w *World) snapshot(r Run) (members []archivetest.Member) {
	for _, o := range r.Objects() {
		members = append(members, archivetest.Member{Name: r.Node + "/" + o.Path, MTime: o.Signed, Data: o.Data})
	}
	for i, ca := range w.CAs {
		if ca.Parent == i {
			name := r.Node + "/ta/" + w.AnchorName(i) + "/ta.cer"
			members = append(members, archivetest.Member{Name: name, MTime: longAgo, Data: w.certificate(i)})
		}
	}
	return members
}

func (w *World) state(r Run) synth.CCR {
	c := synth.CCR{ProducedAt: r.Time}
	for i, ca := range w.CAs {
		if ca.Parent == i {
			c.TrustAnchors = append(c.TrustAnchors, Key(i))
		}
		if r.Manifests[i] != nil {
			c.Manifests = append(c.Manifests, r.Manifests[i].ref)
		}
	}
	return c
}
