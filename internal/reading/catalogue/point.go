package catalogue

import (
	"encoding/binary"
	"slices"
	"strings"

	"rpkispool/internal/format/layout"
)

// A point is a publication point through the day: all versions of the manifest at one path.
type point struct {
	catalogue *Catalogue
	dir       string
	versions  []version
	cost      hostCost // of its host so far, with the files that have been worked out
}

// A version is a manifest, and the runs whose caches really had it.
type version struct {
	manifest *manifest
	held     []span
}

// A listedFile is a name and a hash that some version of a point lists.
type listedFile struct {
	entry      entry
	details    *details
	isArchived bool
	isLeftOut  bool // whether no cache would hold it: its name has a slash, or its type is not kept
	// listings has a varint for each version that lists the file: the version's index times
	// listingKinds, plus one of those kinds. Files with equal listings were held alike.
	listings []byte
}

// The ways in which a version can list a file.
const (
	listedPlainly    = iota
	listedRevoked    // The version's CRL revokes the file.
	listedUnarchived // The file is in neither archive, and some run had the version only in part.
	listingKinds
)

// files returns a row for each file on any version, and adds them to the cost. Once that is
// over the quota, it gives up and returns none.
//
// The thousands of files that have the same listings share their spans, which are worked out once.
func (p *point) files() (rows []row) {
	shared := map[string][]span{}
	for _, file := range p.listedFiles() {
		if file.isLeftOut {
			continue
		}
		spans, isKnown := shared[string(file.listings)]
		if !isKnown {
			spans = p.spansOf(file.listings)
			shared[string(file.listings)] = spans
			p.cost.add(hostCost{memory: 16 * len(spans)})
		}
		firstListing, _ := binary.Uvarint(file.listings)
		r := row{
			path:   p.dir + file.entry.name(),
			sum:    file.entry.sum(),
			issuer: p.versions[firstListing/listingKinds].manifest.issuer.key,
			held:   p.catalogue.withoutAbsent(spans, file.entry.sum()),
		}
		if len(r.held) == 0 || layout.CheckPath(r.path) != nil {
			continue
		}
		rows = append(rows, r)
		p.cost.add(costOf(r, file))
		if p.cost.isOver() {
			return nil
		}
	}
	return rows
}

func costOf(r row, file listedFile) hostCost {
	const perRow, perTimes = 2 * 112, 24
	facts := len(file.details.payloads) + len(file.details.Manifest) + file.details.grant.size()
	return hostCost{memory: perRow + len(r.path), table: len(file.entry) + perTimes + facts + len(r.held)}
}

// listedFiles returns the files in the order in which they were first listed.
func (p *point) listedFiles() (files []listedFile) {
	contents := p.catalogue.contents
	indexes := map[int32]int{} // into files, by entry
	for i, v := range p.versions {
		listed := contents.detailsOf(v.manifest.sum).files
		crl := contents.crlOf(listed)
		isPartial := p.catalogue.recordedAbsent[v.manifest.sum]
		for _, id := range listed {
			index, isKnown := indexes[id]
			if !isKnown {
				index = len(files)
				indexes[id] = index
				files = append(files, contents.newListedFile(contents.entries[id]))
			}
			file, how := &files[index], listedPlainly
			switch {
			case file.isLeftOut:
				continue
			case !file.isArchived && isPartial:
				how = listedUnarchived
			case crl != nil && file.details.hasCertificate() && crl.has(file.details.serial):
				how = listedRevoked
			}
			file.listings = binary.AppendUvarint(file.listings, uint64(i*listingKinds+how))
		}
	}
	return files
}

func (c *contents) newListedFile(e entry) listedFile {
	file := listedFile{entry: e, details: c.detailsOf(e.sum())}
	_, file.isArchived = c.bySum[e.sum()]
	file.isLeftOut = strings.Contains(e.name(), "/") || !file.isArchived && !layout.IsKept(e.name())
	return file
}

// spansOf returns the runs that held a file with these listings, merged.
func (p *point) spansOf(listings []byte) (spans []span) {
	for len(listings) > 0 {
		listing, size := binary.Uvarint(listings)
		listings = listings[size:]
		v, how := p.versions[listing/listingKinds], listing%listingKinds
		held := v.held
		if how == listedUnarchived {
			held = p.catalogue.withoutPartial(held, v.manifest.sum)
		}
		for _, s := range held {
			s.revoked = how == listedRevoked
			spans = append(spans, s)
		}
	}
	return slices.Clone(merge(spans))
}
