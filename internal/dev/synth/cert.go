package synth

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"strings"
	"time"
)

var (
	oidCommonName       = oid(2, 5, 4, 3)
	oidSubjectKeyID     = oid(2, 5, 29, 14)
	oidKeyUsage         = oid(2, 5, 29, 15)
	oidBasicConstraints = oid(2, 5, 29, 19)
	oidCRLNumber        = oid(2, 5, 29, 20)
	oidCRLDistribution  = oid(2, 5, 29, 31)
	oidPolicies         = oid(2, 5, 29, 32)
	oidAuthorityKeyID   = oid(2, 5, 29, 35)
	oidAuthorityAccess  = oid(1, 3, 6, 1, 5, 5, 7, 1, 1)
	oidAddresses        = oid(1, 3, 6, 1, 5, 5, 7, 1, 7)
	oidASNumbers        = oid(1, 3, 6, 1, 5, 5, 7, 1, 8)
	oidSubjectAccess    = oid(1, 3, 6, 1, 5, 5, 7, 1, 11)
	oidRPKIPolicy       = oid(1, 3, 6, 1, 5, 5, 7, 14, 2)
	oidCAIssuers        = oid(1, 3, 6, 1, 5, 5, 7, 48, 2)
	oidCARepository     = oid(1, 3, 6, 1, 5, 5, 7, 48, 5)
	oidRPKIManifest     = oid(1, 3, 6, 1, 5, 5, 7, 48, 10)
	oidSignedObject     = oid(1, 3, 6, 1, 5, 5, 7, 48, 11)
	oidRPKINotify       = oid(1, 3, 6, 1, 5, 5, 7, 48, 13)
	oidRSA              = oid(1, 2, 840, 113549, 1, 1, 1)
	oidSHA256WithRSA    = oid(1, 2, 840, 113549, 1, 1, 11)
	oidSHA256           = oid(2, 16, 840, 1, 101, 3, 4, 2, 1)
)

const (
	rsaBytes = 256
	year     = 365 * 24 * time.Hour
	day      = 24 * time.Hour
)

// A KeyID identifies a key.
type KeyID [20]byte

// A CA is what objects say about a certification authority. Its paths are
// cache paths: rsync URIs without the scheme. The zero value is usable.
type CA struct {
	Key      KeyID
	Cert     string
	Manifest string
}

func (ca CA) certURI() string { return "rsync://" + cmp.Or(ca.Cert, "rpki.example/repo/ca.cer") }

func (ca CA) manifestURI() string {
	return "rsync://" + cmp.Or(ca.Manifest, "rpki.example/repo/ca/ca.mft")
}

func (ca CA) crlURI() string { return strings.TrimSuffix(ca.manifestURI(), ".mft") + ".crl" }

func (ca CA) directoryURI() string {
	uri := ca.manifestURI()
	return uri[:strings.LastIndexByte(uri, '/')+1]
}

// newDER returns a buffer whose noise is decided by the object's identity.
func newDER(key KeyID, serial uint64, t time.Time) *der {
	d := &der{buf: make([]byte, 0, 2048)}
	d.rng.Seed(binary.BigEndian.Uint64(key[:])^uint64(t.Unix()), serial)
	return d
}

// A Cert is a CA certificate (RFC 6487). One whose issuer is its subject is a
// trust anchor.
type Cert struct {
	Time      time.Time // notBefore
	Issuer    CA
	Subject   CA
	Serial    uint64
	Resources []VRP // their prefixes, and the first one's AS
}

// Encode returns the certificate in DER.
func (c Cert) Encode() []byte {
	d := newDER(c.Issuer.Key, c.Serial, c.Time)
	d.certificate(c, c.Time.Add(year), func() {
		directory := c.Subject.directoryURI()
		host, _, _ := strings.Cut(strings.TrimPrefix(directory, "rsync://"), "/")
		d.extension(oidBasicConstraints, true, func() { d.seq(func() { d.raw(tagBoolean, 1, 0xff) }) })
		d.extension(oidKeyUsage, true, func() { d.raw(tagBitString, 2, 1, 0x06) })
		d.extension(oidSubjectAccess, false, func() {
			d.seq(func() {
				d.access(oidCARepository, directory)
				d.access(oidRPKIManifest, c.Subject.manifestURI())
				d.access(oidRPKINotify, "https://"+host+"/notification.xml")
			})
		})
		if len(c.Resources) == 0 {
			d.inheritResources()
			return
		}
		d.addresses(sortedVRPs(c.Resources))
		d.asNumber(c.Resources[0].AS)
	})
	return d.buf
}

// certificate appends what CA and end-entity certificates share.
func (d *der) certificate(c Cert, notAfter time.Time, extensions func()) {
	d.signed(func() {
		d.in(tagExplicit, func() { d.integer(2) })
		d.integer(c.Serial)
		d.typed(oidSHA256WithRSA, d.null)
		d.name(c.Issuer.Key)
		d.seq(func() {
			d.time(c.Time)
			d.time(notAfter)
		})
		d.name(c.Subject.Key)
		d.publicKey(c.Subject.Key)
		d.in(tagExplicit+3, func() {
			d.seq(func() {
				d.extension(oidSubjectKeyID, false, func() { d.bytes(tagOctetString, c.Subject.Key[:]) })
				if c.Issuer != c.Subject {
					d.issuerExtensions(c.Issuer)
				}
				d.extension(oidPolicies, true, func() { d.seq(func() { d.bytes(tagSequence, oidRPKIPolicy) }) })
				extensions()
			})
		})
	})
}

// signed appends a certificate or CRL around its signed fields.
func (d *der) signed(fields func()) {
	d.seq(func() {
		d.seq(fields)
		d.typed(oidSHA256WithRSA, d.null)
		d.in(tagBitString, func() {
			d.raw(0)
			d.noise(rsaBytes)
		})
	})
}

func (d *der) name(key KeyID) {
	d.seq(func() {
		d.in(tagSet, func() {
			d.typed(oidCommonName, func() {
				d.in(tagPrintableString, func() { d.buf = hex.AppendEncode(d.buf, key[:]) })
			})
		})
	})
}

// publicKey appends a key that depends on its identifier alone, so that a
// reissued certificate keeps it.
func (d *der) publicKey(key KeyID) {
	outer := d.rng
	d.rng.Seed(binary.BigEndian.Uint64(key[:]), binary.BigEndian.Uint64(key[8:]))
	d.seq(func() {
		d.typed(oidRSA, d.null)
		d.in(tagBitString, func() {
			d.raw(0)
			d.seq(func() {
				d.in(tagInteger, func() {
					d.raw(0)
					d.noise(rsaBytes)
					d.buf[len(d.buf)-rsaBytes] |= 0x80
					d.buf[len(d.buf)-1] |= 1
				})
				d.integer(65537)
			})
		})
	})
	d.rng = outer
}

func (d *der) extension(id []byte, critical bool, value func()) {
	d.typed(id, func() {
		if critical {
			d.raw(tagBoolean, 1, 0xff)
		}
		d.in(tagOctetString, value)
	})
}

func (d *der) authorityKey(key KeyID) {
	d.extension(oidAuthorityKeyID, false, func() { d.seq(func() { d.bytes(tagImplicit, key[:]) }) })
}

func (d *der) issuerExtensions(issuer CA) {
	d.authorityKey(issuer.Key)
	d.extension(oidCRLDistribution, false, func() {
		point := func() { d.in(tagExplicit, func() { d.text(tagURI, issuer.crlURI()) }) }
		d.seq(func() { d.seq(func() { d.in(tagExplicit, point) }) })
	})
	d.extension(oidAuthorityAccess, false, func() { d.seq(func() { d.access(oidCAIssuers, issuer.certURI()) }) })
}

func (d *der) addresses(vrps []VRP) {
	d.extension(oidAddresses, true, func() { d.families(vrps, func(v VRP) { d.prefix(v.Prefix) }) })
}

func (d *der) asNumbers(choice func()) {
	d.extension(oidASNumbers, true, func() { d.seq(func() { d.in(tagExplicit, choice) }) })
}

func (d *der) asNumber(as uint32) {
	d.asNumbers(func() { d.seq(func() { d.integer(uint64(as)) }) })
}

func (d *der) inheritResources() {
	d.extension(oidAddresses, true, func() {
		d.seq(func() {
			d.seq(func() { d.raw(tagOctetString, 2, 0, 1, tagNull, 0) })
			d.seq(func() { d.raw(tagOctetString, 2, 0, 2, tagNull, 0) })
		})
	})
	d.asNumbers(d.null)
}

// A CRL is a certificate revocation list (RFC 6487).
type CRL struct {
	Time    time.Time // thisUpdate
	Issuer  CA
	Number  uint64
	Revoked []Revocation
}

// A Revocation is an entry of a CRL.
type Revocation struct {
	Serial uint64
	Time   time.Time
}

// Encode returns the CRL in DER.
func (c CRL) Encode() []byte {
	d := newDER(c.Issuer.Key, ^c.Number, c.Time)
	d.signed(func() {
		d.integer(1)
		d.typed(oidSHA256WithRSA, d.null)
		d.name(c.Issuer.Key)
		d.time(c.Time)
		d.time(c.Time.Add(2 * day))
		if len(c.Revoked) > 0 {
			d.seq(func() {
				for _, r := range c.Revoked {
					d.seq(func() {
						d.integer(r.Serial)
						d.time(r.Time)
					})
				}
			})
		}
		d.in(tagExplicit, func() {
			d.seq(func() {
				d.authorityKey(c.Issuer.Key)
				d.extension(oidCRLNumber, false, func() { d.integer(c.Number) })
			})
		})
	})
	return d.buf
}
