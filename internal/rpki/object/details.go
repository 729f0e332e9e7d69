package object

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"time"

	"rpkispool/internal/rpki/ber"
)

// Details are what an auditor needs of an object. Its slices point into the object, and
// what the object does not have is zero.
type Details struct {
	Info
	// Serial, NotBefore and NotAfter are those of a certificate, or of a signed object's own.
	Serial              []byte
	NotBefore, NotAfter time.Time
	// Number, ThisUpdate and NextUpdate are those of a manifest or a CRL.
	Number                 []byte
	ThisUpdate, NextUpdate time.Time
	// Content is the eContent of a signed object.
	Content []byte

	revoked []byte
	nesting int
}

const oidCRLNumber = "\x55\x1d\x14"

// Describe reads an object. If it fails, it still returns what it found. A signing time
// need not be there.
func Describe(data []byte, nesting int) (Details, error) {
	d := Details{nesting: nesting}
	d.Info, _ = Parse(data, nesting)
	r := ber.NewReader(data, nesting)
	outer := r.Enter(ber.Sequence)
	switch d.Kind {
	case Unknown:
		return d, errors.New("it is no RPKI object")
	case Certificate:
		d.readCertificate(outer)
	case CRL:
		d.readCRL(outer)
	default:
		d.readSigned(outer)
	}
	if err := r.Err(); err != nil {
		return d, fmt.Errorf("unreadable object: %w", err)
	}
	return d, nil
}

func (d *Details) readCertificate(outer ber.Reader) {
	tbs := outer.Enter(ber.Sequence)
	tbs.SkipIf(ber.Explicit) // version
	d.Serial = tbs.Read(ber.Integer)
	tbs.Read(ber.Sequence) // signature algorithm
	tbs.Read(ber.Sequence) // issuer
	validity := tbs.Enter(ber.Sequence)
	d.NotBefore = validity.Time()
	d.NotAfter = validity.Time()
}

func (d *Details) readCRL(outer ber.Reader) {
	tbs := outer.Enter(ber.Sequence)
	tbs.SkipIf(ber.Integer) // version
	tbs.Read(ber.Sequence)  // signature algorithm
	tbs.Read(ber.Sequence)  // issuer
	d.ThisUpdate = tbs.Time()
	d.NextUpdate = tbs.Time()
	if tbs.Peek() == ber.Sequence {
		d.revoked = tbs.Read(ber.Sequence)
	}
	wrapper := tbs.Enter(ber.Explicit)
	for list := wrapper.Enter(ber.Sequence); list.More(); {
		if id, value := readExtension(&list); string(id) == oidCRLNumber {
			d.Number = value.Read(ber.Integer)
		}
	}
}

func (d *Details) readSigned(outer ber.Reader) {
	_, content, rest := enterSigned(outer)
	wrapper := content.Enter(ber.Explicit)
	d.Content = wrapper.Octets()
	certificates := rest.Enter(ber.Explicit)
	d.readCertificate(certificates.Enter(ber.Sequence))
	if d.Kind != Manifest {
		return
	}
	body := wrapper.Over(d.Content)
	manifest := body.Enter(ber.Sequence)
	manifest.SkipIf(ber.Explicit) // version
	d.Number = manifest.Read(ber.Integer)
	d.ThisUpdate = manifest.Time()
	d.NextUpdate = manifest.Time()
}

// EachRevoked gives visit the serial number and the time of each entry of a CRL. A time
// that cannot be read is zero, and takes nothing from the revocation.
func (d *Details) EachRevoked(visit func(serial []byte, at time.Time)) error {
	list := ber.NewReader(d.revoked, d.nesting)
	dates := ber.NewReader(nil, d.nesting) // Its failure does not stop the list.
	for list.More() {
		entry := list.Enter(ber.Sequence)
		serial := entry.Read(ber.Integer)
		date := dates.Over(entry.Rest())
		visit(serial, date.Time())
		if dates.Err() != nil {
			dates = ber.NewReader(nil, d.nesting)
		}
	}
	return list.Err()
}

// SerialText returns a serial number as "openssl x509 -serial" prints it, or "" if there is none.
func SerialText(serial []byte) string {
	if len(serial) == 0 {
		return ""
	}
	n, sign := new(big.Int).SetBytes(serial), ""
	if serial[0] >= 0x80 {
		modulus := new(big.Int).Lsh(big.NewInt(1), uint(8*len(serial)))
		n.Sub(modulus, n)
		sign = "-"
	}
	return sign + cmp.Or(fmt.Sprintf("%X", n.Bytes()), "00")
}
