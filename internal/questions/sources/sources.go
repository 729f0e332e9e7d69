// Package sources finds the ROAs and the trust anchors that a moment's payloads came from.
//
// A CCR does not tell, so this walks a run's part of the catalogue from the trust anchors
// down, as the validator did. It leaves out what was expired, not yet valid or revoked at
// the run's time, and all beneath it. Of several ROAs with one payload, rpki-client names
// the one whose whole chain of certificates and CRLs expires last, so that comes first.
// No signature is checked.
package sources

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

// A Source is a ROA that has a payload.
type Source struct {
	// TrustAnchor is the name of its directory under ta/, or "" if no chain to one is archived.
	TrustAnchor         string
	URI                 string
	NotBefore, NotAfter time.Time

	expires int64 // when its chain does
}

// A search is for the sources of some payloads.
type search struct {
	places  map[ccr.VRP]int32 // in sources
	sources [][]Source
	// So many payloads lack a ROA, and so many a ROA or its trust anchor.
	withoutROA, withoutAnchor int
}

// longestRun is how long before its time a run may have begun, and have taken an object
// that expired meanwhile.
const longestRun = time.Hour

// Find returns the sources of each payload. They are those of the latest of the runs that
// has any, and a payload may be left with none.
func Find(ctx context.Context, m *tables.Mirror, runs []timeline.Run,
	vrps []timeline.Agreed[ccr.VRP]) ([][]Source, error) {
	s := &search{
		places: make(map[ccr.VRP]int32, len(vrps)), sources: make([][]Source, len(vrps)),
		withoutROA: len(vrps), withoutAnchor: len(vrps),
	}
	for i, v := range vrps {
		s.places[v.Payload] = int32(i)
	}
	runs = slices.SortedStableFunc(slices.Values(runs), func(a, b timeline.Run) int {
		return cmp.Or(b.Date.Compare(a.Date), b.Time.Compare(a.Time))
	})
	for len(runs) > 0 && s.withoutAnchor > 0 {
		n := 1
		for n < len(runs) && runs[n].Date.Equal(runs[0].Date) {
			n++
		}
		if err := s.searchDay(ctx, m, runs[:n]); err != nil {
			return nil, err
		}
		runs = runs[n:]
	}
	return s.sources, nil
}

func (s *search) searchDay(ctx context.Context, m *tables.Mirror, runs []timeline.Run) error {
	day, err := m.Day(ctx, runs[0].Date, tables.Query{Catalogue: &tables.CatalogueQuery{Pick: s.picker(runs)}})
	if err != nil {
		return err
	}
	for _, slack := range []time.Duration{0, longestRun} {
		for _, run := range runs {
			if err := ctx.Err(); err != nil {
				return err
			}
			w := walk{day: day, node: slices.Index(day.Nodes, run.Node), at: run.Time.Unix(),
				slack: int64(slack.Seconds())}
			if s.withoutROA > 0 || s.withoutAnchor > 0 && w.hasAnchor() {
				s.keep(w.sourcesOf(s.places))
			}
		}
	}
	return nil
}

// picker keeps only what a walk needs, and of each object only the runs at hand that hold it.
func (s *search) picker(runs []timeline.Run) func(*tables.Day, *catalogue.Object) bool {
	times := map[string]int64{}
	for _, run := range runs {
		times[run.Node] = run.Time.Unix()
	}
	isAskedFor := func(v ccr.VRP) bool {
		_, ok := s.places[v]
		return ok
	}
	return func(day *tables.Day, o *catalogue.Object) bool {
		isSource := o.Type() == "roa" && slices.ContainsFunc(o.VRPs, isAskedFor)
		if o.Key == "" && o.Type() != "crl" && !isSource {
			return false
		}
		held := o.Held[:0]
		for _, in := range o.Held {
			if at, ok := times[day.Nodes[in.Node]]; ok && in.Covers(at) {
				held = append(held, catalogue.Interval{Node: in.Node, Revoked: in.Revoked})
			}
		}
		o.Held = held
		return len(held) > 0
	}
}

func hasAnchor(list []Source) bool { return len(list) > 0 && list[0].TrustAnchor != "" }

// keep takes what a run gives for the payloads that do not have their trust anchor yet.
func (s *search) keep(found [][]Source) {
	for i, list := range found {
		if list == nil || hasAnchor(s.sources[i]) {
			continue
		}
		if slices.ContainsFunc(list, func(s Source) bool { return s.TrustAnchor != "" }) {
			list = slices.DeleteFunc(list, func(s Source) bool { return s.TrustAnchor == "" })
			s.withoutAnchor--
		} else if s.sources[i] != nil {
			continue
		}
		if s.sources[i] == nil {
			s.withoutROA--
		}
		slices.SortFunc(list, func(a, b Source) int {
			return cmp.Or(cmp.Compare(b.expires, a.expires), b.NotAfter.Compare(a.NotAfter), cmp.Compare(a.URI, b.URI))
		})
		s.sources[i] = slices.Compact(list)
	}
}

// A walk goes through the objects of one run.
type walk struct {
	day   *tables.Day
	node  int
	at    int64
	slack int64 // seconds for which an expired object still counts
}

// An authority is a CA in its directory. Anyone can certify a key, but the files count
// only in the directory that the certificate names.
type authority struct{ key, dir string }

func issuerOf(o *catalogue.Object) authority { return authority{o.Issuer, catalogue.DirOf(o.URI)} }

func subjectOf(cert *catalogue.Object) authority {
	dir := strings.TrimPrefix(catalogue.DirOf(cert.Manifest), catalogue.Scheme)
	return authority{cert.Key, catalogue.Scheme + catalogue.Collapse(dir)}
}

// each yields the run's objects, and whether each was valid as far as times and CRLs tell.
func (w walk) each(yield func(o *catalogue.Object, isValid bool) bool) {
	for i := range w.day.Objects {
		o := &w.day.Objects[i]
		place := slices.IndexFunc(o.Held, func(in catalogue.Interval) bool { return in.Node == w.node })
		if place >= 0 && !yield(o, !o.Held[place].Revoked && o.NotBefore <= w.at && w.at-w.slack <= o.NotAfter) {
			return
		}
	}
}

func (w walk) hasAnchor() bool {
	// The trust anchors come last, since their URIs have no scheme.
	for i := len(w.day.Objects) - 1; i >= 0 && catalogue.IsAnchor(w.day.Objects[i].URI); i-- {
		if slices.ContainsFunc(w.day.Objects[i].Held, func(in catalogue.Interval) bool { return in.Node == w.node }) {
			return true
		}
	}
	return false
}

// chains returns the chain of each CA that was valid. One without a trust anchor starts at
// a CA whose certificate is not archived. Each includes the CA's own CRL.
func (w walk) chains() map[authority]catalogue.Chain {
	crlExpiry, isCertified := map[authority]int64{}, map[authority]bool{}
	for o := range w.each {
		switch {
		case o.Key != "":
			isCertified[subjectOf(o)] = true
		case o.Type() == "crl":
			crlExpiry[issuerOf(o)] = o.NextUpdate
		}
	}
	expiry := func(ca authority, notAfter int64) int64 { return min(notAfter, cmp.Or(crlExpiry[ca], catalogue.Never)) }
	anchors, orphans := map[authority]catalogue.Chain{}, map[authority]catalogue.Chain{}
	links := map[authority][]catalogue.Link[authority]{}
	for o, isValid := range w.each {
		issuer, isAnchor := issuerOf(o), catalogue.IsAnchor(o.URI)
		if !isAnchor && !isCertified[issuer] {
			orphans[issuer] = catalogue.Chain{Expires: expiry(issuer, catalogue.Never)}
		}
		if o.Key == "" || !isValid {
			continue
		}
		if subject := subjectOf(o); isAnchor {
			chain := catalogue.Chain{TrustAnchor: o.TrustAnchor, Expires: expiry(subject, o.NotAfter)}
			catalogue.Offer(anchors, subject, chain)
		} else {
			link := catalogue.Link[authority]{Child: subject, Expires: expiry(subject, o.NotAfter)}
			links[issuer] = append(links[issuer], link)
		}
	}
	chains := catalogue.LongestChains(orphans, links)
	maps.Copy(chains, catalogue.LongestChains(anchors, links))
	return chains
}

// sourcesOf returns the run's sources of some payloads, by their places.
func (w walk) sourcesOf(places map[ccr.VRP]int32) [][]Source {
	chains, found := w.chains(), make([][]Source, len(places))
	for o, isValid := range w.each {
		chain, isReached := chains[issuerOf(o)]
		if !isValid || !isReached {
			continue
		}
		notBefore, notAfter := time.Unix(o.NotBefore, 0).UTC(), time.Unix(o.NotAfter, 0).UTC()
		source := Source{chain.TrustAnchor, o.URI, notBefore, notAfter, min(chain.Expires, o.NotAfter)}
		for _, v := range o.VRPs {
			if i, ok := places[v]; ok {
				found[i] = append(found[i], source)
			}
		}
	}
	return found
}
