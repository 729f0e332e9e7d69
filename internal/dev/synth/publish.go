package synth

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"path"
	"slices"
	"strings"
	"time"
)

// A point is a CA's publication point.
type point struct {
	host   int
	ca     CA
	issues []issue
}

// An issue is one version of a point's manifest.
type issue struct{ time, nextUpdate time.Time }

// An author writes the history of one point into the world.
type author struct {
	*point
	w        *World
	rng      *rand.Rand
	index    int32
	as       uint32
	children []*author

	now     time.Time
	serial  uint64
	number  uint64
	routes  uint32
	files   []*file
	revoked []Revocation
}

// A file is an object that is published at present.
type file struct {
	*Object
	from   int32
	serial uint64
	vrps   []VRP
	vap    *VAP
	child  *author
}

// publish generates a trust anchor for every tenth CA, up to one on each host,
// with the other CAs as their children.
func (w *World) publish() {
	anchors := min(max(w.config.CAs/10, 1), len(hosts))
	authors := make([]*author, w.config.CAs)
	for i := range authors {
		a := w.newAuthor(i)
		authors[i] = a
		if i < anchors {
			name := strings.ToLower(strings.Split(hosts[a.host].name, ".")[1])
			a.ca.Cert = hosts[a.host].name + "/ta/" + name + ".cer"
			w.trustAnchors = append(w.trustAnchors, a.ca.Key)
			cert := Cert{Time: w.start.Add(-200 * day), Issuer: a.ca, Subject: a.ca, Serial: 1}
			anchor := newObject("ta/"+name+"/"+name+".cer", cert.Time, cert.Encode)
			w.objects = append(w.objects, during[*Object]{span{a.index, 0, math.MaxInt32}, anchor})
			continue
		}
		parent := authors[a.host%anchors]
		a.ca.Cert = parent.path(hosts[parent.host].stem(a.ca.Key) + ".cer")
		parent.children = append(parent.children, a)
	}
	for i, a := range authors {
		a.write(i < anchors)
		a.files = nil
	}
}

func (w *World) newAuthor(index int) *author {
	a := &author{w: w, index: int32(index), rng: rand.New(rand.NewPCG(w.config.Seed, uint64(index)))}
	a.point = &point{host: hostOfCA[index%len(hostOfCA)]}
	h, key := hosts[a.host], a.randomKey()
	a.ca = CA{Key: key, Manifest: h.name + "/" + h.directory(key) + "/" + h.stem(key) + ".mft"}
	a.as = uint32(1000 + 7*index + a.rng.IntN(7))
	a.serial, a.number = a.rng.Uint64()>>(8+10*a.host), 1+a.rng.Uint64N(5000)
	w.points = append(w.points, a.point)
	return a
}

func (a *author) randomKey() (key KeyID) {
	for i := 0; i < len(key); i += 4 {
		binary.BigEndian.PutUint32(key[i:], a.rng.Uint32())
	}
	return key
}

func (a *author) path(name string) string {
	return a.ca.Manifest[:strings.LastIndexByte(a.ca.Manifest, '/')+1] + name
}

// upTo returns whole seconds from zero to just below d.
func upTo(rng *rand.Rand, d time.Duration) time.Duration {
	return time.Duration(rng.Int64N(int64(d))).Truncate(time.Second)
}

// write plays the point's history, from before the first run to the last.
func (a *author) write(anchor bool) {
	// Real points reissue about every 16 hours. A small world reissues more
	// often, so that most runs find something.
	period := min(16*time.Hour, time.Duration(a.w.config.CAs)*a.w.config.Interval/3)
	if anchor {
		period = min(period, max(time.Hour, a.w.config.Interval))
	}
	if a.isBusy() {
		period = day / 320
	}
	first := a.w.start.Add(-a.w.config.Interval)
	next := first.Add(upTo(a.rng, period))
	a.now = next.Add(-period).Add(-time.Second).Truncate(time.Second)
	a.populate(anchor)
	for {
		expires := next.Add(day)
		if lapsed := next.Add(-3 * a.w.config.Interval); !anchor && a.rng.IntN(25) == 0 && lapsed.After(a.now) {
			expires = lapsed // the point leaves the CCRs until its next issue
		}
		a.reissue(expires.Truncate(time.Second))
		if !next.Before(a.w.end) {
			break
		}
		a.now, next = next.Truncate(time.Second), next.Add(time.Second+period/2+upTo(a.rng, period))
		a.churn()
	}
	for _, f := range a.files {
		a.record(f)
	}
}

func (a *author) isBusy() bool { return a.w.config.Churn && a.index == busyCA }

// populate issues what the point held before the world's first run.
func (a *author) populate(anchor bool) {
	old := func() time.Time { return a.now.Add(-upTo(a.rng, 300*day)) }
	for _, child := range a.children {
		a.addCert(child, old())
	}
	if anchor {
		return
	}
	// Most CAs have a ROA or two and a few have thousands: seven on average.
	roas := min(int(2.35/math.Pow(1-a.rng.Float64(), 0.75))-1, a.w.config.CAs, 8000)
	revoked := 0
	if a.isBusy() {
		roas, revoked = a.w.config.CAs/7, a.w.config.CAs/3
	}
	for range roas {
		a.addROA(old())
	}
	if a.index%25 == 7 {
		a.addASPA(old())
	}
	for range revoked + a.rng.IntN(6) {
		a.serial++
		a.revoked = append(a.revoked, Revocation{a.serial, old()})
	}
}

// churn makes the changes that come with a new issue.
func (a *author) churn() {
	if a.isBusy() {
		a.revoked = append(a.revoked, Revocation{a.files[len(a.files)-1].serial, a.now}) // the last manifest's
	}
	a.withdraw(func(f *file) bool { return strings.HasSuffix(f.Path, ".mft") || strings.HasSuffix(f.Path, ".crl") })
	if len(a.files) > 0 && (len(a.children) > 0 || a.rng.IntN(5) == 0) {
		f := a.files[a.rng.IntN(len(a.files))]
		a.withdraw(func(g *file) bool { return g == f })
		a.revoked = append(a.revoked, Revocation{f.serial, a.now})
		switch {
		case f.child != nil:
			a.addCert(f.child, a.now)
		case f.vap != nil:
			a.addASPA(a.now)
		case a.rng.IntN(2) == 0:
			a.signROA(path.Base(f.Path), f.vrps, a.now)
		}
	}
	if len(a.children) == 0 && a.rng.IntN(7) == 0 {
		a.addROA(a.now)
	}
}

func (a *author) withdraw(match func(*file) bool) {
	a.files = slices.DeleteFunc(a.files, func(f *file) bool {
		if !match(f) {
			return false
		}
		a.record(f)
		return true
	})
}

// record enters a file into the world as published up to the latest issue.
func (a *author) record(f *file) {
	w, s := a.w, span{a.index, f.from, int32(len(a.issues))}
	w.objects = append(w.objects, during[*Object]{s, f.Object})
	for _, v := range f.vrps {
		w.vrps = append(w.vrps, during[VRP]{s, v})
	}
	if f.vap != nil {
		w.vaps = append(w.vaps, during[VAP]{s, *f.vap})
	}
}

func newObject(path string, t time.Time, encode func() []byte) *Object {
	data := encode()
	return &Object{Path: path, Time: t, Size: len(data), Sum: sha256.Sum256(data), make: encode}
}

// add publishes an object from the next issue on, and uses up a serial number.
func (a *author) add(path string, t time.Time, encode func() []byte) *file {
	f := &file{Object: newObject(path, t, encode), from: int32(len(a.issues)), serial: a.serial}
	a.serial++
	a.files = append(a.files, f)
	return f
}

// block returns the IPv4 and IPv6 space of the CA, the i-th part of each.
func (a *author) block(i uint32) (v4, v6 netip.Addr) {
	var b [16]byte
	scattered := uint32(a.index) * 2654435761
	binary.BigEndian.PutUint32(b[:], scattered&^0xffff+i<<8)
	v4 = netip.AddrFrom4([4]byte(b[:4]))
	binary.BigEndian.PutUint64(b[:], (0x2a0<<20|uint64(scattered>>12))<<32|uint64(i)<<16)
	return v4, netip.AddrFrom16(b)
}

func (a *author) addCert(child *author, t time.Time) {
	v4, v6 := child.block(0)
	resources := []VRP{{AS: child.as, Prefix: netip.PrefixFrom(v4, 16)}, {AS: child.as, Prefix: netip.PrefixFrom(v6, 32)}}
	cert := Cert{Time: t, Issuer: a.ca, Subject: child.ca, Serial: a.serial, Resources: resources}
	a.add(child.ca.Cert, t, cert.Encode).child = child
}

func (a *author) addROA(t time.Time) {
	as := a.as
	if a.rng.IntN(10) == 0 { // announced by one of a few large networks
		as = uint32(100 + a.rng.IntN(1+a.rng.IntN(800)))
	}
	vrps := make([]VRP, 1+int(a.rng.ExpFloat64()*1.6))
	for i := range vrps {
		a.routes += 1 + a.rng.Uint32N(3)
		v4, v6 := a.block(a.routes)
		prefix := netip.PrefixFrom(v4, 24)
		switch a.rng.IntN(20) {
		case 0:
			prefix = netip.PrefixFrom(randomHost(a.rng, v6), 126).Masked()
		case 1, 2, 3, 4:
			prefix = netip.PrefixFrom(v6, 48)
		}
		vrps[i] = VRP{AS: as, Prefix: prefix, MaxLength: prefix.Bits()}
		if a.rng.IntN(4) == 0 {
			vrps[i].MaxLength += 1 + a.rng.IntN(2)
		}
	}
	a.signROA(hosts[a.host].roa(a.randomKey(), vrps[0])+".roa", vrps, t)
}

func randomHost(rng *rand.Rand, network netip.Addr) netip.Addr {
	b := network.As16()
	binary.BigEndian.PutUint16(b[6:], 0xffff)
	binary.BigEndian.PutUint64(b[8:], rng.Uint64())
	return netip.AddrFrom16(b)
}

func (a *author) signROA(name string, vrps []VRP, t time.Time) {
	p, serial := a.point, a.serial
	a.add(a.path(name), t, func() []byte {
		return ROA{Time: t, Issuer: p.ca, Serial: serial, Name: name, VRPs: vrps}.Encode()
	}).vrps = vrps
}

func (a *author) addASPA(t time.Time) {
	vap := VAP{Customer: a.as}
	for provider := uint32(100); len(vap.Providers) == 0 || a.rng.IntN(3) > 0; {
		provider += 1 + a.rng.Uint32N(200)
		vap.Providers = append(vap.Providers, provider)
	}
	aspa := ASPA{Time: t, Issuer: a.ca, Serial: a.serial, Name: hosts[a.host].stem(a.ca.Key) + ".asa", VAP: vap}
	a.add(a.path(aspa.Name), t, aspa.Encode).vap = &vap
}

// reissue signs a CRL and a manifest for the present files.
func (a *author) reissue(expires time.Time) {
	a.number++
	crl := CRL{Time: a.now, Issuer: a.ca, Number: a.number, Revoked: a.revoked}
	a.add(strings.TrimSuffix(a.ca.Manifest, ".mft")+".crl", a.now, crl.Encode)

	listed := make([]*Object, len(a.files))
	for i, f := range a.files {
		listed[i] = f.Object
	}
	slices.SortFunc(listed, func(a, b *Object) int { return strings.Compare(a.Path, b.Path) })
	if a.w.config.Churn && hosts[a.host].shuffles {
		a.rng.Shuffle(len(listed), func(i, j int) { listed[i], listed[j] = listed[j], listed[i] })
	}
	head := Manifest{Time: a.now, NextUpdate: expires, Issuer: a.ca, Serial: a.serial, Number: a.number}
	f := a.add(a.ca.Manifest, a.now, func() []byte {
		m := head
		m.Files = make([]Entry, len(listed))
		for i, o := range listed {
			m.Files[i] = Entry{path.Base(o.Path), o.Sum}
		}
		return m.Encode()
	})
	ref := ManifestRef{
		Sum: f.Sum, Size: f.Size, Issuer: a.ca.Key, Number: a.number,
		ThisUpdate: a.now.Add(-backdating), URIs: []string{a.ca.manifestURI()},
	}
	for _, child := range a.children {
		ref.Subordinates = append(ref.Subordinates, child.ca.Key)
	}
	slices.SortFunc(ref.Subordinates, compareKeys)
	a.w.manifests = append(a.w.manifests, during[ManifestRef]{span{a.index, f.from, f.from + 1}, ref})
	a.issues = append(a.issues, issue{a.now, expires})
}
