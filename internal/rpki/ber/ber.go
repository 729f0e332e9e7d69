// Package ber walks ASN.1 values in BER, and so in DER, without copying them.
// encoding/asn1 and cryptobyte refuse the indefinite lengths that live RPKI
// objects have.
package ber

import (
	"errors"
	"fmt"
	"time"

	"rpkispool/internal/limits"
)

// A Tag is a value's first octet: class, form and number.
type Tag byte

// The tags that the RPKI uses.
const (
	Boolean         Tag = 0x01
	Integer         Tag = 0x02
	BitString       Tag = 0x03
	OctetString     Tag = 0x04
	OID             Tag = 0x06
	IA5String       Tag = 0x16
	UTCTime         Tag = 0x17
	GeneralizedTime Tag = 0x18
	Sequence        Tag = 0x30
	Set             Tag = 0x31
	Implicit        Tag = 0x80 // Add n to this for a primitive [n].
	Explicit        Tag = 0xa0 // Add n to this for a constructed [n].
	URI                 = Implicit + 6

	constructed Tag = 0x20
)

var errCut = errors.New("an ASN.1 value is cut short")

// A Reader reads consecutive values. The first error stops it and every Reader
// entered from it: later calls return zero values, so check Err once, at the end.
type Reader struct {
	rest  []byte
	depth int
	*status
}

type status struct {
	err     error
	nesting int
}

// NewReader reads data, in which values may nest to the given depth.
func NewReader(data []byte, nesting int) Reader {
	return Reader{rest: data, status: &status{nesting: nesting}}
}

// Err returns the first error. It is a *limits.Error for too deep a nesting.
func (r *Reader) Err() error { return r.err }

// Fail stops the reader with err, unless it has stopped already.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// More reports whether a value remains.
func (r *Reader) More() bool { return len(r.rest) > 0 && r.err == nil }

// Rest returns the bytes not yet read.
func (r *Reader) Rest() []byte { return r.rest }

// Peek returns the tag of the next value, or 0 if there is none.
func (r *Reader) Peek() Tag {
	if !r.More() {
		return 0
	}
	return Tag(r.rest[0])
}

// Skip passes over the next value and returns its whole encoding.
func (r *Reader) Skip() []byte {
	before := r.rest
	r.next()
	return before[:len(before)-len(r.rest)]
}

// SkipIf passes over an optional value.
func (r *Reader) SkipIf(tag Tag) {
	if r.Peek() == tag {
		r.next()
	}
}

// Read returns the content of the next value, which must have the tag.
func (r *Reader) Read(tag Tag) []byte {
	if r.More() && r.Peek() != tag {
		r.Fail(fmt.Errorf("ASN.1 tag %#02x stands where %#02x belongs", r.Peek(), tag))
	}
	return r.next()
}

// Enter returns a Reader for the values inside the next one.
func (r *Reader) Enter(tag Tag) Reader { return r.Over(r.Read(tag)) }

// Over returns a Reader one level down for content, such as an OCTET STRING's.
func (r *Reader) Over(content []byte) Reader {
	r.checkDepth(r.depth + 1)
	return Reader{rest: content, depth: r.depth + 1, status: r.status}
}

func (r *Reader) checkDepth(depth int) {
	if depth > r.nesting {
		r.Fail(&limits.Error{What: "ASN.1 nesting", Max: int64(r.nesting), Flag: limits.NestingFlag})
	}
}

// Walk descends through all that remains, to find its errors.
func (r *Reader) Walk() {
	for r.More() {
		if tag := r.Peek(); tag&constructed != 0 {
			inner := r.Enter(tag)
			inner.Walk()
		} else {
			r.next()
		}
	}
}

// Octets reads an OCTET STRING, joining the pieces of a constructed one.
func (r *Reader) Octets() []byte {
	if r.Peek() != OctetString|constructed {
		return r.Read(OctetString)
	}
	return r.appendOctets(nil)
}

func (r *Reader) appendOctets(dst []byte) []byte {
	if r.Peek() != OctetString|constructed {
		return append(dst, r.Read(OctetString)...)
	}
	for pieces := r.Enter(OctetString | constructed); pieces.More(); {
		dst = pieces.appendOctets(dst)
	}
	return dst
}

// Uint32 reads an INTEGER from 0 to 2^32-1.
func (r *Reader) Uint32() uint32 {
	b := r.Read(Integer)
	var n uint64
	for _, c := range b {
		n = n<<8 | uint64(c)
	}
	if len(b) == 0 || len(b) > 5 || b[0] >= 0x80 || n>>32 != 0 {
		r.Fail(errors.New("an ASN.1 INTEGER is out of range"))
	}
	return uint32(n)
}

// Time reads a UTCTime or a GeneralizedTime, in whole seconds.
func (r *Reader) Time() time.Time {
	var text string
	if r.Peek() == UTCTime {
		content := r.Read(UTCTime)
		if t, ok := plainUTCTime(content); ok {
			return t
		}
		// RFC 5280 turns the century at 50, package time at 69.
		text = string(content)
		if text < "50" {
			text = "20" + text
		} else {
			text = "19" + text
		}
	} else {
		text = string(r.Read(GeneralizedTime))
	}
	for _, format := range [...]string{"20060102150405Z0700", "200601021504Z0700"} {
		if t, err := time.Parse(format, text); err == nil {
			return t.UTC().Truncate(time.Second)
		}
	}
	r.Fail(fmt.Errorf("%.32q is not an ASN.1 time", text))
	return time.Time{}
}

// plainUTCTime reads YYMMDDhhmmssZ, of which a day's CRLs have ten million, without making
// garbage. It leaves all else to package time, and so the last days of a month.
func plainUTCTime(text []byte) (_ time.Time, ok bool) {
	var fields [6]int
	if len(text) != 2*len(fields)+1 || text[len(text)-1] != 'Z' {
		return time.Time{}, false
	}
	for i := range fields {
		tens, ones := text[2*i]-'0', text[2*i+1]-'0'
		if tens > 9 || ones > 9 {
			return time.Time{}, false
		}
		fields[i] = int(10*tens + ones)
	}
	year, month, day, hour, minute, second := 1900+fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]
	if year < 1950 {
		year += 100
	}
	ok = 1 <= month && month <= 12 && 1 <= day && day <= 28 && hour < 24 && minute < 60 && second < 60
	return time.Date(year, time.Month(month), day, hour, minute, second, 0, time.UTC), ok
}

// next consumes one value and returns its content.
func (r *Reader) next() []byte {
	if r.err != nil {
		return nil
	}
	start, length := r.header(r.rest)
	end := start + length
	if length == indefinite {
		length = r.measure(r.rest[start:])
		end = start + length + 2
	}
	if r.err != nil {
		return nil
	}
	content := r.rest[start : start+length]
	r.rest = r.rest[end:]
	return content
}

const indefinite = -1

// header returns where the content of the value at b starts, and its length,
// which lies within b or is indefinite.
func (r *Reader) header(b []byte) (start, length int) {
	start = 1
	if len(b) > 0 && b[0]&0x1f == 0x1f { // The tag number follows, in base 128.
		for start < len(b) && b[start] >= 0x80 {
			start++
		}
		start++
	}
	if start >= len(b) {
		r.Fail(errCut)
		return 0, 0
	}
	length = int(b[start])
	start++
	if length == 0x80 {
		if Tag(b[0])&constructed == 0 {
			r.Fail(errors.New("a primitive ASN.1 value has an indefinite length"))
			return 0, 0
		}
		return start, indefinite
	}
	if length > 0x80 {
		digits := length - 0x80
		for length = 0; digits > 0; digits-- {
			if start == len(b) || length > len(b)>>8 {
				r.Fail(errCut)
				return 0, 0
			}
			length = length<<8 | int(b[start])
			start++
		}
	}
	if length > len(b)-start {
		r.Fail(errCut)
		return 0, 0
	}
	return start, length
}

// measure returns the length of the indefinite content that starts b.
func (r *Reader) measure(b []byte) int {
	for at, open := 0, 1; r.err == nil; {
		if at+1 < len(b) && b[at] == 0 && b[at+1] == 0 {
			open--
			if open == 0 {
				return at
			}
			at += 2
			continue
		}
		start, length := r.header(b[at:])
		at += start
		if length == indefinite {
			open++
			r.checkDepth(r.depth + open)
		} else {
			at += length
		}
	}
	return 0
}
