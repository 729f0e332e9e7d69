package catalogue

import (
	"bytes"
	"cmp"
	"math/big"
	"slices"
	"time"

	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// A content is what is kept of an object in the archives, under whatever names it is published.
type content struct {
	details *details // nil if the object's host is over its quota
	size    int64
	origins origin
}

// An origin is a set of the places where a content was met.
type origin uint8

const (
	fromCache     origin = 1 << iota // a snapshot, or a note of trust anchors
	fromRpkispool                    // a member under static/
)

func (o origin) has(other origin) bool { return o&other != 0 }

// details are an object's Facts in little memory, and what joins it to other objects.
type details struct {
	Dates
	Key, Manifest string // as in Facts
	kind          object.Kind
	isUnreadable  bool

	// A CRL refers to the object by these two, which are those of its certificate.
	issuer int32  // from contents.issuers, or 0
	serial uint64 // hashed

	// Each kind has one of these, or none.
	payloads    string  // a ROA's or an ASPA's content, which takes a fifth of what it decodes to
	files       []int32 // a manifest's, as indexes into contents.entries
	revocations *revocations
	grant       *encodedGrant
}

// hasCertificate reports whether the object is or has a certificate, and so can be revoked.
func (d *details) hasCertificate() bool { return d.NotAfter != 0 }

// An encodedGrant is a Grant in little memory.
type encodedGrant struct {
	serial, notify string
	resources      *object.Resources // nil if the certificate's extensions cannot be read
}

func (g *encodedGrant) size() int {
	switch {
	case g == nil:
		return 0
	case g.resources == nil:
		return len(g.serial) + len(g.notify)
	}
	return len(g.serial) + len(g.notify) + g.resources.Size()
}

func (g *encodedGrant) decode(nesting int) *Grant {
	grant := &Grant{Serial: g.serial, Notify: g.notify}
	if g.resources != nil {
		// A list that cannot be read stays nil, and the rest of the certificate still counts.
		grant.IP, _ = g.resources.IP(nesting)
		grant.AS, _ = g.resources.AS(nesting)
	}
	return grant
}

// An entry is a line of a manifest: a file's hash and then its name. The versions of a
// manifest share most of theirs.
type entry string

func (e entry) sum() (sum reading.Sum) {
	copy(sum[:], e)
	return sum
}

func (e entry) name() string { return string(e[len(reading.Sum{}):]) }

// contents has every object of the day, once.
type contents struct {
	nesting int
	bySum   map[reading.Sum]content
	entries []entry          // of all manifests, each once
	issuers map[string]int32 // a number for each key that an object names as its issuer, from 1

	// Only add needs the rest.
	entryIndex   map[entry]int32
	baseCRLs     map[string][]revocation // by issuer; see revocations
	keptByHost   map[string]int          // bytes of memory
	hostOfIssuer map[string]string
	revoked      []revocation // a buffer
	key          []byte       // a buffer
}

// hostMemory bounds what is kept of one host's objects, at three times the largest real host's.
const hostMemory = 256 << 20

// Bytes of memory, in maps and lists that grow. perEntry stands for any small thing.
const perContent, perDetails, perEntry = 72, 176, 64

func newContents(nesting int) *contents {
	return &contents{
		nesting:      nesting,
		bySum:        map[reading.Sum]content{},
		issuers:      map[string]int32{},
		entryIndex:   map[entry]int32{},
		baseCRLs:     map[string][]revocation{},
		keptByHost:   map[string]int{},
		hostOfIssuer: map[string]string{},
	}
}

// add takes an object, and returns the memory that this took. The host is that of its
// path in a cache, or "" if it has none.
func (c *contents) add(sum reading.Sum, data []byte, host string, from origin) (grown int) {
	known, isKnown := c.bySum[sum]
	if !isKnown {
		known.size = int64(len(data))
		known.details, grown = c.describe(data, host)
		grown += perContent
	}
	known.origins |= from
	c.bySum[sum] = known
	return grown
}

// noDetails stands for any object of which nothing is known.
var noDetails = &details{isUnreadable: true}

// detailsOf returns noDetails for an object that is missing, or over its host's quota.
func (c *contents) detailsOf(sum reading.Sum) *details {
	return cmp.Or(c.bySum[sum].details, noDetails)
}

// describe reads an object, and charges what it keeps to the object's host. It returns nil
// once that host is over its quota.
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
	grown += perDetails + c.numberIssuer(d, o.Issuer)
	if o.Kind == object.Manifest && len(o.Issuer) <= maxKey && c.hostOfIssuer[string(o.Issuer)] == "" {
		c.hostOfIssuer[string(o.Issuer)] = host
		grown += perEntry + len(o.Issuer) + len(host)
	}
	c.keptByHost[host] += grown
	return d, grown
}

// numberIssuer sets an object's issuer, and returns the memory that this took.
func (c *contents) numberIssuer(d *details, key []byte) (grown int) {
	d.issuer = c.issuers[string(key)]
	if d.issuer != 0 || len(key) == 0 || len(key) > maxKey {
		return 0
	}
	d.issuer = int32(1 + len(c.issuers))
	c.issuers[string(key)] = d.issuer
	return perEntry + len(key)
}

// hostOf returns the host that an object says it is published at, or "". A CRL names none,
// and gets that of its issuer's first manifest.
func (c *contents) hostOf(info object.Info) string {
	const maxHost = 255
	if host, _, ok := bytes.Cut(info.Directory, []byte("/")); ok && len(host) <= maxHost {
		return string(host)
	}
	return c.hostOfIssuer[string(info.Issuer)]
}

// No validator takes a longer key identifier or URI.
const maxKey, maxURI = 64, 4096

// readContent adds to the details what only one kind of object has. An error makes it unreadable.
func (c *contents) readContent(d *details, o *object.Details, data []byte) (grown int, err error) {
	switch o.Kind {
	case object.Certificate:
		return c.readSubject(d, o, data), nil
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

// readSubject passes over a certificate that is not a CA's, such as a router's.
func (c *contents) readSubject(d *details, cert *object.Details, data []byte) (grown int) {
	s := object.SubjectOf(data, c.nesting)
	if s.Manifest == "" || len(s.Manifest) > maxURI || len(s.Key) > maxKey {
		return 0
	}
	d.Key = s.Key
	d.Manifest = Scheme + s.Manifest
	d.grant = &encodedGrant{serial: object.SerialText(cert.Serial)}
	if notify := object.NotifyOf(data, c.nesting); len(notify) <= maxURI {
		d.grant.notify = notify
	}
	if resources, err := object.ResourcesOf(data, c.nesting); err == nil {
		d.grant.resources = &resources
	}
	return len(d.Key) + len(d.Manifest) + perEntry + d.grant.size()
}

// facts decodes what the details keep encoded. It fails only for malformed payloads.
func (d *details) facts(nesting int) (f Facts, err error) {
	f = Facts{Dates: d.Dates, Key: d.Key, Manifest: d.Manifest, Entries: -1}
	switch {
	case d.isUnreadable:
	case d.grant != nil:
		f.Grant = d.grant.decode(nesting)
	case d.kind == object.Manifest:
		f.Entries = int64(len(d.files))
	case d.kind == object.CRL:
		f.Entries = int64(d.revocations.entries())
	case d.kind == object.ROA:
		f.VRPs, err = ccr.ROAPayloads([]byte(d.payloads), nesting)
	case d.kind == object.ASPA:
		f.ASPA = &ccr.ASPA{}
		*f.ASPA, err = ccr.ASPAPayload([]byte(d.payloads), nesting)
	}
	return f, err
}

// readFiles keeps all of a manifest's files, or none.
func (c *contents) readFiles(d *details, manifest []byte) (grown int, _ error) {
	var files []int32
	err := object.EachFile(manifest, c.nesting, func(name []byte, sum reading.Sum) {
		c.key = append(append(c.key[:0], sum[:]...), name...)
		index, known := c.entryIndex[entry(c.key)]
		if !known {
			index = int32(len(c.entries))
			c.entries = append(c.entries, entry(c.key))
			c.entryIndex[c.entries[index]] = index
			grown += perEntry + len(c.key)
		}
		files = append(files, index)
	})
	if err == nil {
		d.files = slices.Clone(files)
	}
	return grown + 4*len(d.files), err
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
