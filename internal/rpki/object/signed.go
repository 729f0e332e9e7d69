package object

import (
	"fmt"
	"time"

	"rpkispool/internal/rpki/ber"
)

// A Content is what a signed object says, and for how long.
type Content struct {
	Kind Kind
	Data []byte // the eContent
	// NotBefore and NotAfter are those of its EE certificate.
	NotBefore, NotAfter time.Time
}

// ContentOf reads a signed object.
func ContentOf(data []byte, nesting int) (c Content, err error) {
	r := ber.NewReader(data, nesting)
	kind, content, rest := enterSigned(r.Enter(ber.Sequence))
	wrapper := content.Enter(ber.Explicit)
	c.Kind, c.Data = kind, wrapper.Octets()
	certificates := rest.Enter(ber.Explicit)
	certificate := certificates.Enter(ber.Sequence)
	tbs := certificate.Enter(ber.Sequence)
	tbs.SkipIf(ber.Explicit) // version
	tbs.Read(ber.Integer)    // serial number
	tbs.Read(ber.Sequence)   // signature algorithm
	tbs.Read(ber.Sequence)   // issuer
	validity := tbs.Enter(ber.Sequence)
	c.NotBefore = validity.Time()
	c.NotAfter = validity.Time()
	if err := r.Err(); err != nil {
		return Content{}, fmt.Errorf("unreadable signed object: %w", err)
	}
	return c, nil
}
