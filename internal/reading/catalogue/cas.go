package catalogue

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// A certificate is one by which a trust anchor or a parent vouches for a CA.
type certificate struct {
	details *details
	issuer  string // empty for a trust anchor
	// isDisowned is set if the CCRs name the CA's parents, and the issuer is not among them.
	// Validators have then refused the certificate, though a manifest lists it.
	isDisowned bool
	held       []span // kept only for a trust anchor, or a CA that some node lacked
}

// compare puts the better certificate first: one that is not disowned, and then the one that lasts longer.
func (c *certificate) compare(other *certificate) int {
	switch {
	case other.isDisowned && !c.isDisowned:
		return -1
	case c.isDisowned && !other.isDisowned:
		return 1
	}
	return cmp.Or(
		cmp.Compare(other.details.NotAfter, c.details.NotAfter),
		cmp.Compare(c.details.Manifest, other.details.Manifest),
		cmp.Compare(c.issuer, other.issuer),
	)
}

// followCertificates finds each CA's certificates, and its chain to a trust anchor.
func (c *Catalogue) followCertificates(manifests []*manifest) {
	c.certificates = map[string][]*certificate{}
	roots, links := map[string]Chain{}, map[string][]Link[string]{}
	for a, spans := range c.anchors {
		if d := c.contents.detailsOf(a.Sum); d.Key != "" {
			c.certificates[d.Key] = append(c.certificates[d.Key], &certificate{details: d, held: slices.Clone(spans)})
			Offer(roots, d.Key, Chain{TrustAnchor: AnchorName(a.Path), Expires: Never})
		}
	}
	for _, cert := range c.listedCertificates(manifests) {
		key := cert.details.Key
		c.certificates[key] = append(c.certificates[key], cert)
		if !cert.isDisowned {
			links[cert.issuer] = append(links[cert.issuer], Link[string]{key, cert.details.NotAfter})
		}
	}
	c.chains = LongestChains(roots, links)
	for _, all := range c.certificates {
		slices.SortFunc(all, (*certificate).compare)
		for _, cert := range all {
			cert.held = merge(cert.held)
		}
	}
}

// listedCertificates returns, in no order, the certificates that the manifests list for the
// CAs that the CCRs name.
func (c *Catalogue) listedCertificates(manifests []*manifest) (all []*certificate) {
	type listing struct {
		issuer *caState
		file   int32
	}
	found := map[listing]*certificate{}
	for _, m := range manifests {
		for _, file := range c.contents.detailsOf(m.sum).files {
			e := c.contents.entries[file]
			if !strings.HasSuffix(string(e), ".cer") {
				continue
			}
			d := c.contents.detailsOf(e.sum())
			subject := c.cas[d.Key]
			if d.Key == "" || subject == nil {
				continue
			}
			cert := found[listing{m.issuer, file}]
			if cert == nil {
				cert = &certificate{details: d, issuer: m.issuer.key}
				cert.isDisowned = len(subject.parents) > 0 && !slices.Contains(subject.parents, m.issuer)
				found[listing{m.issuer, file}] = cert
				all = append(all, cert)
			}
			if len(subject.lacking) > 0 {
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

// CAs returns the CA that has one of the Keys: once, or once for each place at which it was
// lacking. A run's place is that of the best certificate which the run had.
func (c *Catalogue) CAs(key string) (all []CA) {
	state := c.cas[key]
	usual := place{c.chains[key].TrustAnchor, c.manifestURIs[key]}
	byPlace, rest := map[place][]span{}, merge(slices.Clone(state.lacking))
	for _, cert := range c.certificates[key] {
		at := place{usual.trustAnchor, cert.details.Manifest}
		if cert.issuer != "" {
			at.trustAnchor = c.chains[cert.issuer].TrustAnchor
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
