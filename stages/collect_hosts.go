package stages

import (
	"bytes"

	"rpkispool/internal/rpki/object"
)

// hostOf returns the host of an object in an hourly tar, and remembers a manifest.
func (r *hourReader) hostOf(m *member, o *newObject) string {
	host := r.findHost(m, o)
	if last := &r.manifest; m.facts.kind == object.Manifest {
		last.forget()
		last.place = place{host: host, issuer: m.facts.where().issuer}
		last.data, r.worker.buf = r.worker.buf, last.data
	}
	return host
}

// findHost returns the host whose quota pays for an object, or "" if none is known.
//
// It goes by a cache path if it can. A static/ name does not tell the host, and a
// CA can write any host in its objects, or none. But the collector puts each manifest
// before its files. So an object that the last manifest lists is of that manifest's host.
// Only another object is taken at its word.
func (r *hourReader) findHost(m *member, o *newObject) string {
	if _, isStatic := staticPart(m.name); !isStatic {
		if _, host := firstHost(m.name); host != "" {
			return host
		}
	}
	own, last := m.facts.where(), &r.manifest
	// These two cases spare parsing the manifest, for nearly all real objects.
	sameHost := own.host != "" && own.host == last.place.host
	isItsCRL := own.host == "" && own.issuer != "" && own.issuer == last.place.issuer
	wasRead := o != nil || m.stored
	if sameHost || isItsCRL || wasRead && last.lists(r.worker.sumOf(m, o), r.worker.limits.Nesting) {
		return last.place.host
	}
	return own.host
}

// A lastManifest is the latest manifest of an hourly tar. The objects that it lists are
// charged to its host.
type lastManifest struct {
	place place
	data  []byte
	files map[digest]bool // made when it is first needed

	wasSearched bool // for one hash, without a parse
}

func (l *lastManifest) forget() { *l = lastManifest{data: l.data[:0]} }

// lists reports whether the manifest has a file with this hash.
func (l *lastManifest) lists(sum digest, nesting int) bool {
	if l.files == nil && !l.wasSearched {
		// Mostly the one question is about the next manifest. A search costs a tenth of a parse.
		l.wasSearched = true
		if !bytes.Contains(l.data, sum[:]) {
			return false
		}
	}
	if l.files == nil {
		l.files = map[digest]bool{}
		// An unreadable manifest lists less.
		_ = object.EachFile(l.data, nesting, func(_ []byte, file digest) { l.files[file] = true })
	}
	return l.files[sum]
}
