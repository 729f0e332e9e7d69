package catalogue

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/reading"
)

// A model is a random world, and what its maker knows of it. It answers by looking at each
// run on its own, and knows nothing of spans or differences.
type model struct {
	*world
	cas      []synth.CA
	versions map[reading.Sum]*modelVersion // by the manifest's hash
	lacked   map[modelRun]reading.Sum      // one object that a run's cache did not have
}

type modelRun struct {
	node string
	hour int
}

// A modelVersion is one manifest.
type modelVersion struct {
	ca      synth.CA
	ref     synth.ManifestRef
	files   []synth.Entry
	serials map[reading.Sum]uint64 // of its ROAs
	revoked map[uint64]int         // the hour that its CRL gives, by serial number
}

func newModel(t *testing.T, r testenv.Random) *model {
	m := &model{world: newWorld(t), versions: map[reading.Sum]*modelVersion{}, lacked: map[modelRun]reading.Sum{}}
	// Two of them share a directory.
	m.cas = []synth.CA{root, newCA(2, "a.example/x/2.mft"), newCA(3, "a.example/x/3.mft"), newCA(4, "b.example/y/4.mft")}
	var issued [][]*modelVersion
	for _, ca := range m.cas {
		issued = append(issued, []*modelVersion{m.issue(r, ca, 0), m.issue(r, ca, 1), m.issue(r, ca, 2)})
	}
	for h := 1; h < 24; h++ {
		node := []string{"syd1", "ams1", "nyc1"}[r.IntN(3)]
		var refs []synth.ManifestRef
		var reached []reading.Sum
		for _, versions := range issued {
			if r.IntN(6) > 0 {
				v := versions[min(h/8+r.IntN(5)/4, 2)]
				refs = append(refs, v.ref)
				reached = append(reached, v.ref.Sum, v.files[r.IntN(len(v.files))].Sum)
			}
		}
		m.run(node, h, refs...)
		if len(reached) > 0 && r.IntN(4) == 0 {
			sum := reached[r.IntN(len(reached))]
			m.lacked[modelRun{node, h}] = sum
			m.note(node, h, runnote.Absent{Objects: []runnote.Object{{SHA256: sum}}})
		}
	}
	return m
}

// issue publishes a manifest with some of the CA's ROAs, and a CRL with most of a long list.
func (m *model) issue(r testenv.Random, ca synth.CA, number int) *modelVersion {
	v := &modelVersion{ca: ca, serials: map[reading.Sum]uint64{}, revoked: map[uint64]int{}}
	var revocations []synth.Revocation
	for serial := uint64(10); serial < 40; serial++ {
		isROA := serial < 15
		if isROA && r.IntN(3) > 0 {
			e := m.publish(fmt.Sprint(ca.Key[0], "-", serial%3, "-", serial/13, ".roa"), roa(ca, -1, serial))
			v.files = append(v.files, e)
			v.serials[e.Sum] = serial
		}
		if isROA && r.IntN(3) == 0 || !isROA && r.IntN(20) > 0 {
			v.revoked[serial] = -1 - r.IntN(8)/6
			revocations = append(revocations, revoke(serial, v.revoked[serial]))
		}
	}
	v.files = append(v.files, m.publish(fmt.Sprint(ca.Key[0], ".crl"), crl(ca, number, revocations...)))
	var children []synth.CA
	for _, child := range m.cas[1:] {
		if ca == root && r.IntN(4) > 0 {
			children = append(children, child)
			v.files = append(v.files, m.publish(fmt.Sprint(child.Key[0], ".cer"), certify(root, child, -9)))
		}
	}
	v.ref = naming(m.manifest(ca, number, v.files...), children...)
	m.versions[v.ref.Sum] = v
	return v
}

// A sighting is an object or a CA in one run.
type sighting struct {
	what string
	run  modelRun
}

// seen returns what each run had, and whether the CRL beside it revoked it.
func (m *model) seen() map[sighting]bool {
	seen := map[sighting]bool{}
	for _, r := range m.runs {
		at := modelRun{r.node, r.hour}
		add := func(uri string, sum reading.Sum, isRevoked bool) {
			seen[sighting{fmt.Sprintf("%s %x", uri, sum), at}] = isRevoked
		}
		add(rootPath, entryOf("", rootCert.Encode()).Sum, false)
		for _, ref := range r.manifests {
			if m.lacked[at] == ref.Sum {
				continue
			}
			v := m.versions[ref.Sum]
			add(ref.URIs[0], ref.Sum, false)
			for _, e := range v.files {
				if _, isRevoked := v.revoked[v.serials[e.Sum]]; m.lacked[at] != e.Sum {
					add(DirOf(ref.URIs[0])+e.Name, e.Sum, isRevoked)
				}
			}
		}
	}
	return seen
}

// revokedAt returns the earliest time that a CRL in some CCR gives for an object, or 0.
func (m *model) revokedAt(sum reading.Sum) (earliest int64) {
	for _, listing := range m.versions {
		serial, isListed := listing.serials[sum]
		for _, r := range m.runs {
			for _, ref := range r.manifests {
				v := m.versions[ref.Sum]
				h, isRevoked := v.revoked[serial]
				if isListed && isRevoked && v.ca == listing.ca && (earliest == 0 || hour(h).Unix() < earliest) {
					earliest = hour(h).Unix()
				}
			}
		}
	}
	return earliest
}

// standings returns, for each CA that a run names, whether the run had its manifest.
func (m *model) standings() map[sighting]bool {
	works := map[sighting]bool{}
	for _, r := range m.runs {
		at := modelRun{r.node, r.hour}
		works[sighting{string(root.Key[:]), at}] = false
		for _, ref := range r.manifests {
			for _, key := range ref.Subordinates {
				works[sighting{string(key[:]), at}] = false
			}
		}
		for _, ref := range r.manifests {
			works[sighting{string(ref.Issuer[:]), at}] = true
		}
	}
	return works
}

// covered returns the runs that an interval covers, in order.
func (m *model) covered(in Interval) (runs []modelRun) {
	for _, r := range m.runs {
		if r.node == m.nodes()[in.Node] && in.Covers(hour(r.hour).Unix()) {
			runs = append(runs, modelRun{r.node, r.hour})
		}
	}
	return runs
}

func wantSame(t *testing.T, got, want map[sighting]bool) {
	t.Helper()
	for s, value := range want {
		if gotValue, ok := got[s]; !ok || gotValue != value {
			t.Fatalf("%q in %v: found is %v and %v, want %v", s.what, s.run, ok, gotValue, value)
		}
	}
	if !maps.Equal(got, want) {
		t.Fatalf("%d sightings, want %d", len(got), len(want))
	}
}

func TestObjectsAreWhatEachRunReaches(t *testing.T) {
	for seed := range testenv.Rounds(10, 200) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newModel(t, testenv.NewRandom(seed))
			got, order := map[sighting]bool{}, []string{}
			for _, o := range m.objects() {
				what := fmt.Sprintf("%s %x", o.URI, o.Sum)
				order = append(order, what)
				var times []int64
				for _, in := range o.Held {
					for _, at := range m.covered(in) {
						got[sighting{what, at}] = in.Revoked
						times = append(times, hour(at.hour).Unix())
					}
				}
				if o.FirstSeen != slices.Min(times) || o.LastSeen != slices.Max(times) {
					t.Errorf("%s is seen from %d to %d, and held at %d", what, o.FirstSeen, o.LastSeen, times)
				}
				if want := m.revokedAt(o.Sum); o.RevokedAt != want || o.Problem != "" {
					t.Errorf("%s is revoked at %d, want %d; its problem is %q", what, o.RevokedAt, want, o.Problem)
				}
			}
			wantSame(t, got, m.seen())
			if !slices.IsSorted(order) || len(slices.Compact(slices.Clone(order))) != len(order) {
				t.Errorf("the objects are out of order, or repeated: %q", order)
			}
		})
	}
}

func TestCAsWorkOrLackAsEachRunSays(t *testing.T) {
	for seed := range testenv.Rounds(10, 200) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newModel(t, testenv.NewRandom(seed))
			c, got := m.catalogue(), map[sighting]bool{}
			lacking, others := c.Keys()
			for _, key := range slices.Concat(lacking, others) {
				cas := c.CAs(key)
				if len(cas) != 1 || (len(cas[0].Lacking) > 0) != slices.Contains(lacking, key) {
					t.Fatalf("%x is %v", key, cas)
				}
				for works, intervals := range map[bool][]Interval{true: cas[0].Working, false: cas[0].Lacking} {
					for _, in := range intervals {
						for _, at := range m.covered(in) {
							if _, isTwice := got[sighting{key, at}]; isTwice {
								t.Errorf("%x is twice in %v", key, at)
							}
							got[sighting{key, at}] = works
						}
					}
				}
			}
			wantSame(t, got, m.standings())
		})
	}
}
