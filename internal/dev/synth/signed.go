package synth

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"time"
)

var (
	oidSignedData    = oid(1, 2, 840, 113549, 1, 7, 2)
	oidContentType   = oid(1, 2, 840, 113549, 1, 9, 3)
	oidMessageDigest = oid(1, 2, 840, 113549, 1, 9, 4)
	oidSigningTime   = oid(1, 2, 840, 113549, 1, 9, 5)
	oidROA           = oid(1, 2, 840, 113549, 1, 9, 16, 1, 24)
	oidManifest      = oid(1, 2, 840, 113549, 1, 9, 16, 1, 26)
	oidASPA          = oid(1, 2, 840, 113549, 1, 9, 16, 1, 49)
)

// backdating is how long before its signing-time an object becomes valid. It
// also lets tests tell the signing-time from the other times inside.
const backdating = 5 * time.Minute

// A ROA is a route origin authorisation (RFC 9582).
type ROA struct {
	Time   time.Time // signing-time
	Issuer CA
	Serial uint64
	Name   string // of its file
	VRPs   []VRP  // all of one AS
}

// Encode returns the ROA in DER.
func (r ROA) Encode() []byte {
	vrps, as := sortedVRPs(r.VRPs), uint32(0)
	if len(vrps) > 0 {
		as = vrps[0].AS
	}
	return envelope{
		time: r.Time, expires: r.Time.Add(year), issuer: r.Issuer, serial: r.Serial,
		uri: r.Issuer.directoryURI() + cmp.Or(r.Name, "route.roa"), contentType: oidROA,
		content:   func(d *der) { d.roaPayload(as, vrps) },
		resources: func(d *der) { d.addresses(vrps) },
	}.encode()
}

// An ASPA is an AS provider authorisation.
type ASPA struct {
	Time   time.Time // signing-time
	Issuer CA
	Serial uint64
	Name   string // of its file
	VAP    VAP
}

// Encode returns the ASPA in DER.
func (a ASPA) Encode() []byte {
	return envelope{
		time: a.Time, expires: a.Time.Add(year), issuer: a.Issuer, serial: a.Serial,
		uri: a.Issuer.directoryURI() + cmp.Or(a.Name, "providers.asa"), contentType: oidASPA,
		content: func(d *der) {
			d.seq(func() {
				d.in(tagExplicit, func() { d.integer(1) })
				d.aspaPayload(a.VAP)
			})
		},
		resources: func(d *der) { d.asNumber(a.VAP.Customer) },
	}.encode()
}

// A Manifest lists the files of a publication point (RFC 9286).
type Manifest struct {
	Time       time.Time // signing-time; thisUpdate is five minutes earlier
	NextUpdate time.Time // by default, two days after Time
	Issuer     CA        // whose Manifest is this manifest's path
	Serial     uint64
	Number     uint64
	Files      []Entry // written as given, valid or not
}

// An Entry is a file on a manifest.
type Entry struct {
	Name string
	Sum  [sha256.Size]byte
}

// Encode returns the manifest in DER.
func (m Manifest) Encode() []byte {
	next := m.NextUpdate
	if next.IsZero() {
		next = m.Time.Add(2 * day)
	}
	return envelope{
		time: m.Time, expires: next, issuer: m.Issuer, serial: m.Serial,
		uri: m.Issuer.manifestURI(), contentType: oidManifest,
		content: func(d *der) {
			d.seq(func() {
				d.integer(m.Number)
				d.generalizedTime(m.Time.Add(-backdating))
				d.generalizedTime(next)
				d.raw(oidSHA256...)
				d.seq(func() { d.entries(m.Files) })
			})
		},
		resources: (*der).inheritResources,
	}.encode()
}

func (d *der) entries(files []Entry) {
	for _, f := range files {
		d.seq(func() {
			d.text(tagIA5String, f.Name)
			d.raw(tagBitString, 1+sha256.Size, 0)
			d.raw(f.Sum[:]...)
		})
	}
}

// Ref returns what a CCR says about the manifest.
func (m Manifest) Ref() ManifestRef {
	data := m.Encode()
	return ManifestRef{
		Sum: sha256.Sum256(data), Size: len(data), Issuer: m.Issuer.Key, Number: m.Number,
		ThisUpdate: m.Time.Add(-backdating), URIs: []string{m.Issuer.manifestURI()},
	}
}

// An envelope is the CMS structure of a signed object (RFC 6488).
type envelope struct {
	time, expires      time.Time
	issuer             CA
	serial             uint64
	uri                string
	contentType        []byte
	content, resources func(*der)
}

func (e envelope) encode() []byte {
	d := newDER(e.issuer.Key, e.serial, e.time)
	ee := Cert{Time: e.time.Add(-backdating), Issuer: e.issuer, Serial: e.serial}
	d.noise(len(KeyID{}))
	ee.Subject.Key, d.buf = KeyID(d.buf), d.buf[:0]
	e.content(d)
	content := slices.Clone(d.buf)
	d.buf = d.buf[:0]

	extensions := func() {
		d.extension(oidKeyUsage, true, func() { d.raw(tagBitString, 2, 7, 0x80) })
		d.extension(oidSubjectAccess, false, func() { d.seq(func() { d.access(oidSignedObject, e.uri) }) })
		e.resources(d)
	}
	signedData := func() {
		d.integer(3)
		d.in(tagSet, func() { d.bytes(tagSequence, oidSHA256) })
		d.typed(e.contentType, func() { d.in(tagExplicit, func() { d.bytes(tagOctetString, content) }) })
		d.in(tagExplicit, func() { d.certificate(ee, e.expires, extensions) })
		d.in(tagSet, func() { e.signerInfo(d, ee.Subject.Key, sha256.Sum256(content)) })
	}
	d.typed(oidSignedData, func() { d.in(tagExplicit, func() { d.seq(signedData) }) })
	return d.buf
}

func (e envelope) signerInfo(d *der, key KeyID, digest [sha256.Size]byte) {
	d.seq(func() {
		d.integer(3)
		d.bytes(tagImplicit, key[:])
		d.bytes(tagSequence, oidSHA256)
		d.in(tagExplicit, func() {
			d.typed(oidContentType, func() { d.bytes(tagSet, e.contentType) })
			d.typed(oidSigningTime, func() { d.in(tagSet, func() { d.time(e.time) }) })
			d.typed(oidMessageDigest, func() { d.in(tagSet, func() { d.bytes(tagOctetString, digest[:]) }) })
		})
		d.typed(oidRSA, d.null)
		d.in(tagOctetString, func() { d.noise(rsaBytes) })
	})
}
