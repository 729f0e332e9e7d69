package object

import (
	"bytes"

	"rpkispool/internal/rpki/ber"
)

// A Subject is the CA that a certificate is for.
type Subject struct {
	Key string // This is its key identifier.
	// Manifest is the rsync URI of its manifest, without the scheme. A validator
	// looks for the manifest there, whatever the manifest says of itself.
	Manifest string
}

// SubjectOf returns as much as a certificate says, and nothing for another object.
func SubjectOf(data []byte, nesting int) (s Subject) {
	r := ber.NewReader(data, nesting)
	outer := r.Enter(ber.Sequence)
	tbs := outer.Enter(ber.Sequence)
	for tbs.More() && tbs.Peek() != ber.Explicit+3 {
		tbs.Skip()
	}
	wrapper := tbs.Enter(ber.Explicit + 3)
	for list := wrapper.Enter(ber.Sequence); list.More(); {
		switch id, value := readExtension(&list); string(id) {
		case oidSubjectKey:
			s.Key = string(value.Read(ber.OctetString))
		case oidSubjectAccess:
			for places := value.Enter(ber.Sequence); places.More() && s.Manifest == ""; {
				place := places.Enter(ber.Sequence)
				if string(place.Read(ber.OID)) != oidManifestAccess {
					continue
				}
				if scheme, path, _ := bytes.Cut(place.Read(ber.URI), []byte("://")); bytes.EqualFold(scheme, []byte("rsync")) {
					s.Manifest = string(path)
				}
			}
		}
	}
	return s
}
