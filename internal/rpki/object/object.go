// Package object reads the few facts about an RPKI object that archiving needs:
// its RFC 9589 time, its issuer, where it is published, and a manifest's files.
// For the tables it also reads what an auditor needs, such as a CA's resources.
// It tells the type from the content, and validates nothing.
package object

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ber"
)

// A Kind is a type of object.
type Kind uint8

// The kinds. Signed is any other CMS signed object, known or future.
const (
	Unknown Kind = iota
	Certificate
	CRL
	Manifest
	ROA
	ASPA
	Signed
)

// String returns the kind's usual file extension, where it has one.
func (k Kind) String() string {
	return [...]string{"unknown", "cer", "crl", "mft", "roa", "asa", "signed"}[k]
}

// Contents of OBJECT IDENTIFIERs.
const (
	oidSignedData     = "\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02"
	oidSigningTime    = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x05"
	oidContentTypes   = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01"
	oidROA            = oidContentTypes + "\x18"
	oidManifest       = oidContentTypes + "\x1a"
	oidASPA           = oidContentTypes + "\x31"
	oidSHA256         = "\x60\x86\x48\x01\x65\x03\x04\x02\x01"
	oidAuthorityKey   = "\x55\x1d\x23"
	oidCRLPoints      = "\x55\x1d\x1f"
	oidSubjectKey     = "\x55\x1d\x0e"
	oidSubjectAccess  = "\x2b\x06\x01\x05\x05\x07\x01\x0b"
	oidManifestAccess = "\x2b\x06\x01\x05\x05\x07\x30\x0a"
	oidNotifyAccess   = "\x2b\x06\x01\x05\x05\x07\x30\x0d"
)

// Info is what Parse finds. Its slices point into the object.
type Info struct {
	Kind Kind
	// Time is the CMS signing-time, a certificate's notBefore or a CRL's
	// thisUpdate. It is zero if the object has none that can be read.
	Time time.Time
	// Issuer is the authority key identifier, if there is one.
	Issuer []byte
	// Directory is the issuer's publication point as "host/path/", by the
	// certificate's CRL distribution point. CRLs and trust anchors have none.
	Directory []byte
}

// Parse reads an object in which ASN.1 values nest to at most the given depth.
// It fails if there is no time to be had, and still returns what it found.
func Parse(data []byte, nesting int) (Info, error) {
	var info Info
	r := ber.NewReader(data, nesting)
	outer := r.Enter(ber.Sequence)
	if outer.Peek() == ber.OID {
		info.readSigned(outer, nesting)
	} else {
		info.readX509(outer, nesting)
	}
	if r.Err() == nil {
		return info, nil
	}
	info.Time = time.Time{}
	all := ber.NewReader(data, nesting)
	all.Walk()
	if _, tooDeep := errors.AsType[*limits.Error](all.Err()); tooDeep {
		return info, all.Err()
	}
	return info, fmt.Errorf("no readable time: %w", r.Err())
}

// enterSigned reads a ContentInfo up to its content. It returns the kind, the
// content's wrapper, and the rest of the SignedData.
func enterSigned(outer ber.Reader) (kind Kind, content, rest ber.Reader) {
	if string(outer.Read(ber.OID)) != oidSignedData {
		outer.Fail(errors.New("not a CMS signed object"))
	}
	wrapper := outer.Enter(ber.Explicit)
	rest = wrapper.Enter(ber.Sequence)
	rest.Read(ber.Integer) // version
	rest.Read(ber.Set)     // digest algorithms
	content = rest.Enter(ber.Sequence)
	switch string(content.Read(ber.OID)) {
	case "":
		kind = Unknown
	case oidManifest:
		kind = Manifest
	case oidROA:
		kind = ROA
	case oidASPA:
		kind = ASPA
	default:
		kind = Signed
	}
	return kind, content, rest
}

func (info *Info) readSigned(outer ber.Reader, nesting int) {
	var signed ber.Reader
	info.Kind, _, signed = enterSigned(outer)
	if signed.Peek() == ber.Explicit {
		// A certificate that cannot be read must not cost the object its time.
		var ee Info
		certificates := ber.NewReader(signed.Read(ber.Explicit), nesting)
		ee.readX509(certificates.Enter(ber.Sequence), nesting)
		info.Issuer = ee.Issuer
		info.Directory = ee.Directory
	}
	signed.SkipIf(ber.Explicit + 1) // CRLs
	signers := signed.Enter(ber.Set)
	signer := signers.Enter(ber.Sequence)
	signer.Read(ber.Integer)  // version
	signer.Skip()             // identifier
	signer.Read(ber.Sequence) // digest algorithm
	if signer.Peek() == ber.Explicit {
		for attributes := signer.Enter(ber.Explicit); attributes.More(); {
			attribute := attributes.Enter(ber.Sequence)
			if string(attribute.Read(ber.OID)) == oidSigningTime {
				values := attribute.Enter(ber.Set)
				info.Time = values.Time()
				return
			}
		}
	}
	signer.Fail(errors.New("the signed object has no signing-time"))
}

// readX509 reads a certificate or a CRL. They differ in what follows the issuer.
func (info *Info) readX509(outer ber.Reader, nesting int) {
	tbs := outer.Enter(ber.Sequence)
	tbs.SkipIf(ber.Explicit) // a certificate's version
	tbs.SkipIf(ber.Integer)  // its serial number, or a CRL's version
	tbs.Read(ber.Sequence)   // signature algorithm
	tbs.Read(ber.Sequence)   // issuer
	kind, extensionsTag := CRL, ber.Explicit
	if tbs.Peek() == ber.Sequence {
		kind = Certificate
		extensionsTag = ber.Explicit + 3
		validity := tbs.Enter(ber.Sequence)
		info.Time = validity.Time()
	} else {
		info.Time = tbs.Time()
	}
	if tbs.Err() != nil {
		return
	}
	info.Kind = kind
	for rest := ber.NewReader(tbs.Rest(), nesting); rest.More(); rest.Skip() {
		if rest.Peek() == extensionsTag {
			wrapper := rest.Enter(extensionsTag)
			info.readExtensions(wrapper.Enter(ber.Sequence))
			return
		}
	}
}

func readExtension(list *ber.Reader) (id []byte, value ber.Reader) {
	extension := list.Enter(ber.Sequence)
	id = extension.Read(ber.OID)
	extension.SkipIf(ber.Boolean)
	return id, extension.Over(extension.Octets())
}

func (info *Info) readExtensions(list ber.Reader) {
	for list.More() {
		switch id, value := readExtension(&list); string(id) {
		case oidAuthorityKey:
			if key := value.Enter(ber.Sequence); key.Peek() == ber.Implicit {
				info.Issuer = key.Read(ber.Implicit)
			}
		case oidCRLPoints:
			for _, tag := range [...]ber.Tag{ber.Sequence, ber.Sequence, ber.Explicit, ber.Explicit} {
				value = value.Enter(tag)
			}
			if _, path, ok := bytes.Cut(value.Read(ber.URI), []byte("://")); ok {
				info.Directory = path[:bytes.LastIndexByte(path, '/')+1]
			}
		}
	}
}
