package synth

import (
	"encoding/asn1"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"time"
)

const (
	tagBoolean         = 0x01
	tagInteger         = 0x02
	tagBitString       = 0x03
	tagOctetString     = 0x04
	tagNull            = 0x05
	tagPrintableString = 0x13
	tagIA5String       = 0x16
	tagUTCTime         = 0x17
	tagGeneralizedTime = 0x18
	tagSequence        = 0x30
	tagSet             = 0x31
	tagImplicit        = 0x80 // plus the number
	tagExplicit        = 0xa0 // plus the number
	tagURI             = tagImplicit + 6
)

// oid returns the whole encoding of an object identifier.
func oid(arcs ...int) []byte {
	b, err := asn1.Marshal(asn1.ObjectIdentifier(arcs))
	if err != nil {
		panic(err)
	}
	return b
}

// A der appends DER to one buffer. A full-scale day has millions of objects,
// too many for encoding/asn1's reflection.
type der struct {
	buf []byte
	rng rand.PCG // for keys and signatures
}

func (d *der) raw(b ...byte) { d.buf = append(d.buf, b...) }

// in wraps what body appends in a value with this tag.
func (d *der) in(tag byte, body func()) {
	d.raw(tag, 0)
	start := len(d.buf)
	body()
	n := len(d.buf) - start
	if n < 0x80 {
		d.buf[start-1] = byte(n)
		return
	}
	var length [8]byte
	binary.BigEndian.PutUint64(length[:], uint64(n))
	used := length[bits.LeadingZeros64(uint64(n))/8:]
	d.raw(used...)
	copy(d.buf[start+len(used):], d.buf[start:start+n])
	copy(d.buf[start:], used)
	d.buf[start-1] = 0x80 | byte(len(used))
}

func (d *der) seq(body func()) { d.in(tagSequence, body) }

// typed appends a SEQUENCE that starts with an object identifier.
func (d *der) typed(id []byte, body func()) {
	d.seq(func() {
		d.raw(id...)
		body()
	})
}

func (d *der) bytes(tag byte, b []byte) { d.in(tag, func() { d.raw(b...) }) }

func (d *der) text(tag byte, s string) { d.in(tag, func() { d.buf = append(d.buf, s...) }) }

func (d *der) null() { d.raw(tagNull, 0) }

func (d *der) integer(v uint64) {
	n := bits.Len64(v)/8 + 1
	d.raw(tagInteger, byte(n))
	for i := n - 1; i >= 0; i-- {
		d.raw(byte(v >> (8 * i)))
	}
}

func (d *der) generalizedTime(t time.Time) {
	d.in(tagGeneralizedTime, func() { d.buf = t.UTC().AppendFormat(d.buf, "20060102150405Z") })
}

// time appends the Time of RFC 5280, whose type depends on the year.
func (d *der) time(t time.Time) {
	if year := t.UTC().Year(); year < 1950 || year >= 2050 {
		d.generalizedTime(t)
		return
	}
	d.in(tagUTCTime, func() { d.buf = t.UTC().AppendFormat(d.buf, "060102150405Z") })
}

// noise appends n random bytes.
func (d *der) noise(n int) {
	end := len(d.buf) + n
	for len(d.buf) < end {
		d.buf = binary.LittleEndian.AppendUint64(d.buf, d.rng.Uint64())
	}
	d.buf = d.buf[:end]
}

// prefix appends the IPAddress of RFC 3779.
func (d *der) prefix(p netip.Prefix) {
	address, n := p.Addr().As16(), (p.Bits()+7)/8
	d.raw(tagBitString, byte(n+1), byte(8*n-p.Bits()))
	d.raw(address[16-p.Addr().BitLen()/8:][:n]...)
}

// families appends a list of address families, as RFC 3779 and RFC 9582 have
// it, with item called for each of the sorted payloads.
func (d *der) families(vrps []VRP, item func(VRP)) {
	d.seq(func() {
		for len(vrps) > 0 {
			width := vrps[0].Prefix.Addr().BitLen()
			family := byte(1)
			if width == 128 {
				family = 2
			}
			d.seq(func() {
				d.raw(tagOctetString, 2, 0, family)
				d.seq(func() {
					for ; len(vrps) > 0 && vrps[0].Prefix.Addr().BitLen() == width; vrps = vrps[1:] {
						item(vrps[0])
					}
				})
			})
		}
	})
}

// roaPayload appends the sorted payloads of one AS, for a ROA or a CCR.
func (d *der) roaPayload(as uint32, vrps []VRP) {
	d.seq(func() {
		d.integer(uint64(as))
		d.families(vrps, func(v VRP) {
			d.seq(func() {
				d.prefix(v.Prefix)
				if v.MaxLength > v.Prefix.Bits() {
					d.integer(uint64(v.MaxLength))
				}
			})
		})
	})
}

// aspaPayload appends a customer and its providers, for an ASPA or a CCR.
func (d *der) aspaPayload(p VAP) {
	d.integer(uint64(p.Customer))
	d.seq(func() {
		for _, as := range p.Providers {
			d.integer(uint64(as))
		}
	})
}

// access appends an AccessDescription.
func (d *der) access(method []byte, uri string) {
	d.typed(method, func() { d.text(tagURI, uri) })
}
