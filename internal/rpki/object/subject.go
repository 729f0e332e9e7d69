package object

import (
	"bytes"

	"rpkispool/internal/rpki/ber"
)

// A Subject is the CA that a certificate is for.
type Subject struct {
	Key string // its key identifier
	// Manifest is the rsync URI of its manifest, without the scheme. A validator
	// looks for the manifest there, whatever the manifest says of itself.
	Manifest string
}

// SubjectOf returns as much as a certificate says, and nothing for another object.
func SubjectOf(data []byte, nesting int) (s Subject) {
	for list := extensionsOf(data, nesting); list.More(); {
		switch id, value := readExtension(&list); string(id) {
		case oidSubjectKey:
			s.Key = string(value.Read(ber.OctetString))
		case oidSubjectAccess:
			for places := value.Enter(ber.Sequence); places.More() && s.Manifest == ""; {
				place := places.Enter(ber.Sequence)
				if string(place.Read(ber.OID)) != oidManifestAccess || place.Peek() != ber.URI {
					continue
				}
				scheme, path, _ := bytes.Cut(place.Read(ber.URI), []byte("://"))
				if bytes.EqualFold(scheme, []byte("rsync")) {
					s.Manifest = string(path)
				}
			}
		}
	}
	return s
}

// NotifyOf returns the URI of the RRDP server that a certificate names for its CA, or "".
func NotifyOf(data []byte, nesting int) string {
	for list := extensionsOf(data, nesting); list.More(); {
		id, value := readExtension(&list)
		if string(id) != oidSubjectAccess {
			continue
		}
		for places := value.Enter(ber.Sequence); places.More(); {
			place := places.Enter(ber.Sequence)
			if string(place.Read(ber.OID)) == oidNotifyAccess && place.Peek() == ber.URI {
				return string(place.Read(ber.URI))
			}
		}
	}
	return ""
}

// extensionsOf returns a certificate's extensions. For another object, the reader has failed.
func extensionsOf(data []byte, nesting int) ber.Reader {
	r := ber.NewReader(data, nesting)
	outer := r.Enter(ber.Sequence)
	tbs := outer.Enter(ber.Sequence)
	for tbs.More() && tbs.Peek() != ber.Explicit+3 {
		tbs.Skip()
	}
	wrapper := tbs.Enter(ber.Explicit + 3)
	return wrapper.Enter(ber.Sequence)
}
