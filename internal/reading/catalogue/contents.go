package catalogue

import (
	"bytes"
	"hash/fnv"
	"math/big"
	"slices"
	"time"

	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A content is what is kept of an object in the archives.
type content struct {
	*details // This is nil if the object's host is over its quota.
	size     int64
	// These say which archives have it.
	inInitstate, inRpkispool bool
}

// details has all of an object's Facts but its payloads.
type details struct {
	Dates
	Key, Manifest string
	// payloads is the content of a ROA or an ASPA, which takes a fifth of what it decodes to.
	payloads     string
	kind         object.Kind
	isUnreadable bool
	serial       uint64
	files        []int32 // These are a manifest's, as places in contents.entries.
	revocations  *revocations
}

// An entry is a file's hash and then its name. The versions of a manifest share most of theirs.
type entry string

func (e entry) sum() (sum reading.Sum) {
	copy(sum[:], e)
	return sum
}

func (e entry) name() string { return string(e[len(reading.Sum{}):]) }

// contents has every object of the day.
type contents struct {
	nesting int
	bySum   map[reading.Sum]content

	entries []entry
	places  map[entry]int32
	bases   map[string][]uint64 // These are by issuer; see revocations.

	keptByHost   map[string]int
	hostOfIssuer map[string]string
	serials      []uint64
	key          []byte
}

// hostMemory bounds what is kept of one host's objects, at three times the largest real host's.
const hostMemory = 256 << 20

// These are bytes of memory, in maps and lists that grow.
const perContent, perDetails, perEntry = 72, 176, 64

func newContents(nesting int) *contents {
	return &contents{
		nesting: nesting, bySum: map[reading.Sum]content{}, places: map[entry]int32{}, bases: map[string][]uint64{},
		keptByHost: map[string]int{}, hostOfIssuer: map[string]string{},
	}
}

// add takes an object, and returns the memory that this took. The host is that of its
// path in a cache, or "" if it has none.
func (c *contents) add(sum reading.Sum, data []byte, host string, inInitstate bool) (grown int) {
	known, isKnown := c.bySum[sum]
	if !isKnown {
		known.size = int64(len(data))
		known.details, grown = c.describe(data, host)
		grown += perContent
	}
	known.inInitstate = known.inInitstate || inInitstate
	known.inRpkispool = known.inRpkispool || !inInitstate
	c.bySum[sum] = known
	return grown
}

var noDetails = &details{isUnreadable: true}

func (c *contents) describe(data []byte, host string) (_ *details, grown int) {
	o, err := object.Describe(data, c.nesting)
	if o.Kind == object.Unknown {
		return noDetails, 0
	}
	if host == "" {
		host = c.hostOf(o.Info)
	}
	// A new CA's first CRL tells no host. Others that tell none must not crowd it out.
	const smallObject = 1024
	if c.keptByHost[host] > hostMemory && (host != "" || len(data) > smallObject) {
		return nil, 0
	}
	d := &details{kind: o.Kind, serial: hashSerial(o.Serial)}
	d.Dates = Dates{
		SigningTime: seconds(o.Time), NotBefore: seconds(o.NotBefore), NotAfter: seconds(o.NotAfter),
		Number: decimal(o.Number), ThisUpdate: seconds(o.ThisUpdate), NextUpdate: seconds(o.NextUpdate),
	}
	if err == nil {
		grown, err = c.readContent(d, &o, data)
	}
	d.isUnreadable = err != nil
	grown += perDetails
	if o.Kind == object.Manifest && len(o.Issuer) <= maxKey && c.hostOfIssuer[string(o.Issuer)] == "" {
		c.hostOfIssuer[string(o.Issuer)] = host
		grown += perEntry + len(o.Issuer) + len(host)
	}
	c.keptByHost[host] += grown
	return d, grown
}

// hostOf takes an object at its word. A CRL has only its issuer to tell.
func (c *contents) hostOf(info object.Info) string {
	const maxHost = 255
	if host, _, ok := bytes.Cut(info.Directory, []byte("/")); ok && len(host) <= maxHost {
		return string(host)
	}
	return c.hostOfIssuer[string(info.Issuer)]
}

// No validator takes a longer key identifier or URI.
const maxKey, maxURI = 64, 4096

func (c *contents) readContent(d *details, o *object.Details, data []byte) (grown int, err error) {
	switch o.Kind {
	case object.Certificate:
		if s := object.SubjectOf(data, c.nesting); s.Manifest != "" && len(s.Manifest) <= maxURI && len(s.Key) <= maxKey {
			d.Key = s.Key
			d.Manifest = Scheme + s.Manifest
		}
		return len(d.Key) + len(d.Manifest), nil
	case object.ROA, object.ASPA:
		d.payloads = string(o.Content)
		_, err = d.facts(c.nesting)
		if err != nil {
			d.payloads = ""
		}
		return len(d.payloads), err
	case object.Manifest:
		return c.readFiles(d, data)
	case object.CRL:
		return c.readRevocations(d, o)
	}
	return 0, nil
}

func (d *details) facts(nesting int) (f Facts, err error) {
	f = Facts{Dates: d.Dates, Key: d.Key, Manifest: d.Manifest}
	switch {
	case d.isUnreadable:
	case d.kind == object.ROA:
		f.VRPs, err = ccr.ROAPayloads([]byte(d.payloads), nesting)
	case d.kind == object.ASPA:
		f.ASPA = &ccr.ASPA{}
		*f.ASPA, err = ccr.ASPAPayload([]byte(d.payloads), nesting)
	}
	return f, err
}

func (c *contents) readFiles(d *details, manifest []byte) (grown int, _ error) {
	var files []int32
	err := object.EachFile(manifest, c.nesting, func(name []byte, sum reading.Sum) {
		c.key = append(append(c.key[:0], sum[:]...), name...)
		place, known := c.places[entry(c.key)]
		if !known {
			place = int32(len(c.entries))
			c.entries = append(c.entries, entry(c.key))
			c.places[c.entries[place]] = place
			grown += perEntry + len(c.key)
		}
		files = append(files, place)
	})
	if err == nil {
		d.files = slices.Clone(files)
	}
	return grown + 4*len(d.files), err
}

// revocations are a CRL's serial numbers, hashed and sorted. A large CA issues hundreds of
// CRLs a day that hardly differ, so each is kept as its difference from an earlier one.
type revocations struct {
	base    []uint64
	toggled []uint64 // These are in the base or in the CRL, but not in both.
}

func (r *revocations) has(serial uint64) bool {
	_, inBase := slices.BinarySearch(r.base, serial)
	_, isToggled := slices.BinarySearch(r.toggled, serial)
	return inBase != isToggled
}

func (c *contents) readRevocations(d *details, crl *object.Details) (grown int, _ error) {
	c.serials = c.serials[:0]
	err := crl.EachRevoked(func(serial []byte) { c.serials = append(c.serials, hashSerial(serial)) })
	if err != nil || len(c.serials) == 0 {
		return 0, err
	}
	slices.Sort(c.serials)
	serials, issuer := slices.Compact(c.serials), string(crl.Issuer[:min(len(crl.Issuer), maxKey)])
	r := &revocations{base: c.bases[issuer]}
	r.toggled = symmetricDifference(r.base, serials)
	d.revocations = r
	if len(r.toggled) < len(serials)/2 {
		return perEntry + 8*cap(r.toggled), nil
	}
	*r = revocations{base: slices.Clone(serials)}
	c.bases[issuer] = r.base
	return 2*perEntry + 8*len(serials), nil
}

func symmetricDifference(a, b []uint64) (either []uint64) {
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] < b[0]:
			either = append(either, a[0])
			a = a[1:]
		case a[0] > b[0]:
			either = append(either, b[0])
			b = b[1:]
		default:
			a = a[1:]
			b = b[1:]
		}
	}
	return slices.Concat(either, a, b)
}

// hashSerial keeps 8 of up to 20 bytes. A CA that makes two collide misleads only about itself.
func hashSerial(serial []byte) uint64 {
	h := fnv.New64a()
	_, _ = h.Write(serial) // This cannot fail.
	return h.Sum64()
}

func seconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.Unix()
}

// decimal returns "" for a number that is absent, negative, or longer than 20 bytes and its sign.
func decimal(integer []byte) string {
	const maxLength = 21
	if len(integer) == 0 || len(integer) > maxLength || integer[0] >= 0x80 {
		return ""
	}
	return new(big.Int).SetBytes(integer).String()
}
