package catalogue

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// A certificate is a CA's, as the day has it.
type certificate struct {
	*details
	issuer string // This is empty for a trust anchor.
	// isValid is unset if the CCRs know the key's parents, and the issuer is not among them.
	isValid bool
	held    []span // These are kept only for a CA that some node lacked.
}

// followCertificates finds each CA's certificates and its trust anchor.
func (c *Catalogue) followCertificates() {
	c.certificates = map[string][]*certificate{}
	roots, links := map[string]Chain{}, map[string][]Link[string]{}
	for a, spans := range c.anchors {
		if d := c.detailsOf(a.Sum); d.Key != "" {
			c.certificates[d.Key] = append(c.certificates[d.Key], &certificate{details: d, isValid: true, held: slices.Clone(spans)})
			Offer(roots, d.Key, Chain{TrustAnchor: AnchorName(a.Path), Expires: Never})
		}
	}
	for _, cert := range c.listedCertificates() {
		c.certificates[cert.Key] = append(c.certificates[cert.Key], cert)
		if cert.isValid {
			links[cert.issuer] = append(links[cert.issuer], Link[string]{cert.Key, cert.NotAfter})
		}
	}
	c.trustAnchors = LongestChains(roots, links)
	for _, all := range c.certificates {
		slices.SortFunc(all, func(a, b *certificate) int {
			return cmp.Or(count(b.isValid)-count(a.isValid), cmp.Compare(b.NotAfter, a.NotAfter), cmp.Compare(a.Manifest, b.Manifest), cmp.Compare(a.issuer, b.issuer))
		})
		for _, cert := range all {
			cert.held = merge(cert.held)
		}
	}
}

// listedCertificates returns those on the manifests whose keys the CCRs name, in no order.
func (c *Catalogue) listedCertificates() (all []*certificate) {
	type listing struct {
		issuer *caState
		file   int32
	}
	found := map[listing]*certificate{}
	for _, m := range c.manifests {
		for _, file := range c.detailsOf(m.sum).files {
			e := c.entries[file]
			if !strings.HasSuffix(string(e), ".cer") {
				continue
			}
			cert, isKnown := found[listing{m.issuer, file}]
			if d := c.detailsOf(e.sum()); !isKnown && d.Key != "" && c.cas[d.Key] != nil {
				parents := c.cas[d.Key].parents
				cert = &certificate{details: d, issuer: m.issuer.key, isValid: len(parents) == 0 || slices.Contains(parents, m.issuer)}
				found[listing{m.issuer, file}] = cert
				all = append(all, cert)
			}
			if cert != nil && len(c.cas[cert.Key].lacking) > 0 {
				cert.held = appendMerging(cert.held, m.held)
			}
		}
	}
	return all
}

// appendMerging merges the spans whenever their list would grow, which keeps it short.
func appendMerging(spans, more []span) []span {
	if len(spans)+len(more) > cap(spans) {
		spans = merge(spans)
		spans = slices.Grow(spans, len(spans)+len(more))
	}
	return append(spans, more...)
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

// Keys returns those of all CAs in order, divided by whether some node lacked the CA's manifest.
func (c *Catalogue) Keys() (lacking, others []string) {
	for _, key := range slices.Sorted(maps.Keys(c.cas)) {
		switch ca := c.cas[key]; {
		case key == "":
		case len(ca.lacking) > 0:
			lacking = append(lacking, key)
		default:
			others = append(others, key)
		}
	}
	return lacking, others
}

// A place is where a CA's certificate puts it.
type place struct{ trustAnchor, manifest string }

// CAs returns the CA that has one of the Keys: once, or once for each place at which it was lacking.
func (c *Catalogue) CAs(key string) (all []CA) {
	state := c.cas[key]
	usual := place{c.trustAnchors[key].TrustAnchor, c.manifestURIs[key]}
	byPlace, rest := map[place][]span{}, merge(slices.Clone(state.lacking))
	for _, cert := range c.certificates[key] {
		at := place{usual.trustAnchor, cert.Manifest}
		if cert.issuer != "" {
			at.trustAnchor = c.trustAnchors[cert.issuer].TrustAnchor
		}
		outside := subtract(rest, cert.held)
		if inside := subtract(rest, outside); inside != nil {
			byPlace[at] = append(byPlace[at], inside...)
		}
		rest = outside
	}
	if rest != nil || len(byPlace) == 0 {
		byPlace[usual] = append(byPlace[usual], rest...)
	}
	working := c.appendIntervals(nil, state.working)
	for at, spans := range byPlace {
		all = append(all, CA{key, at.trustAnchor, at.manifest, working, c.appendIntervals(nil, merge(spans))})
	}
	slices.SortFunc(all, func(a, b CA) int {
		return cmp.Or(cmp.Compare(a.Manifest, b.Manifest), cmp.Compare(a.TrustAnchor, b.TrustAnchor))
	})
	return all
}
