package ccr

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"

	"rpkispool/internal/rpki/ber"
)

// A Manifest is a CCR's entry for a current manifest.
type Manifest struct {
	Hash [sha256.Size]byte
	Size int64
	// Path is the rsync URI without its scheme: the place in a validator's
	// cache. It is empty if there is none. Check it before using it.
	Path string
}

// A ManifestRecord is all that a CCR says of a manifest. Its strings hold bytes, not text.
type ManifestRecord struct {
	Manifest
	Issuer     string // its CA's key identifier
	Number     string
	ThisUpdate int64 // seconds since 1970; 0 if the CCR does not tell

	subordinates string
}

// Subordinates returns the key identifiers of the CAs that have a valid certificate on
// the manifest. They are known only if the CCR has the state Subordinates.
func (m ManifestRecord) Subordinates() (keys []string) {
	// appendRecord has checked that each length takes one byte.
	for rest := m.subordinates; rest != ""; {
		end := 2 + int(rest[1])
		keys = append(keys, rest[2:end])
		rest = rest[end:]
	}
	return keys
}

// HasSameSubordinates is much faster than a comparison of those.
func (m ManifestRecord) HasSameSubordinates(other ManifestRecord) bool {
	return m.subordinates == other.subordinates
}

// A VRP is a validated ROA payload.
type VRP struct {
	AS        uint32
	Prefix    netip.Prefix
	MaxLength int // the prefix's length where the CCR gives none
}

// Compare orders VRPs by AS, prefix and maximum length.
func (v VRP) Compare(w VRP) int {
	return cmp.Or(cmp.Compare(v.AS, w.AS), v.Prefix.Compare(w.Prefix), cmp.Compare(v.MaxLength, w.MaxLength))
}

// InBounds reports whether the maximum length lies between the prefix's length and its family's.
func (v VRP) InBounds() bool {
	return v.Prefix.Bits() <= v.MaxLength && v.MaxLength <= v.Prefix.Addr().BitLen()
}

// An ASPA is a validated ASPA payload.
type ASPA struct {
	Customer  uint32
	Providers []uint32
}

// A RouterKey is a validated BGPsec router key. Its strings hold bytes, not text.
type RouterKey struct {
	AS        uint32
	KeyID     string
	PublicKey string // the whole SubjectPublicKeyInfo
}

// Compare orders router keys by AS, key identifier and key.
func (k RouterKey) Compare(other RouterKey) int {
	return cmp.Or(cmp.Compare(k.AS, other.AS), cmp.Compare(k.KeyID, other.KeyID),
		cmp.Compare(k.PublicKey, other.PublicKey))
}

// RouterKeys returns the router keys, in the CCR's order.
func (c *CCR) RouterKeys() ([]RouterKey, error) { return decode(c, RouterKeys, appendRouterKeys) }

// Manifests returns the manifests, in the CCR's order.
func (c *CCR) Manifests() ([]Manifest, error) { return decode(c, Manifests, appendManifest) }

// VRPs returns the ROA payloads, in the CCR's order.
func (c *CCR) VRPs() ([]VRP, error) { return decode(c, VRPs, appendVRPs) }

// CountVRPs returns the number of ROA payloads, as far as they can be read.
func (c *CCR) CountVRPs() (count int, _ error) {
	var ofOneAS []VRP
	r := ber.NewReader(c.states[VRPs].records, c.nesting)
	for r.More() {
		ofOneAS = appendVRPs(ofOneAS[:0], &r)
		count += len(ofOneAS)
	}
	return count, stateError(VRPs, r.Err())
}

// ASPAs returns the ASPA payloads, in the CCR's order.
func (c *CCR) ASPAs() ([]ASPA, error) { return decode(c, ASPAs, appendASPA) }

// TrustAnchors returns the key identifiers of the trust anchors.
func (c *CCR) TrustAnchors() ([][]byte, error) {
	return decode(c, TrustAnchors, func(dst [][]byte, r *ber.Reader) [][]byte {
		return append(dst, bytes.Clone(r.Read(ber.OctetString)))
	})
}

type payload interface {
	Manifest | ManifestRecord | VRP | ASPA | RouterKey | []byte
}

// A decoder appends what the next record holds. Nothing points into the CCR.
type decoder[T payload] func(dst []T, r *ber.Reader) []T

func decode[T payload](c *CCR, state State, next decoder[T]) ([]T, error) {
	var all []T
	r := ber.NewReader(c.states[state].records, c.nesting)
	for r.More() {
		all = next(all, &r)
	}
	return all, stateError(state, r.Err())
}

func stateError(state State, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("malformed CCR: %s state: %w", stateNames[state], err)
}

// manifestFields point into a CCR.
type manifestFields struct {
	Manifest
	issuer, number []byte
	thisUpdate     ber.Reader // from that field on, if the record has it
	rest           ber.Reader // what follows the locations
}

func readManifest(r *ber.Reader) (m manifestFields) {
	record := r.Enter(ber.Sequence)
	hash := record.Read(ber.OctetString)
	if len(hash) != sha256.Size {
		r.Fail(errors.New("a manifest's hash is not a SHA-256"))
	}
	copy(m.Hash[:], hash)
	m.Size = int64(record.Uint32())
	m.issuer = record.Read(ber.OctetString)
	m.number = record.Read(ber.Integer)
	m.thisUpdate = record
	record.SkipIf(ber.GeneralizedTime) // Early pre-releases lack it.
	for locations := record.Enter(ber.Sequence); locations.More() && m.Path == ""; {
		location := locations.Enter(ber.Sequence)
		location.Read(ber.OID)
		// The CA chooses its locations, and may give another kind of name.
		if location.Peek() != ber.URI {
			continue
		}
		const scheme = "rsync://"
		if uri := location.Read(ber.URI); len(uri) > len(scheme) && bytes.EqualFold(uri[:len(scheme)], []byte(scheme)) {
			m.Path = string(uri[len(scheme):])
		}
	}
	m.rest = record
	return m
}

func appendManifest(dst []Manifest, r *ber.Reader) []Manifest {
	return append(dst, readManifest(r).Manifest)
}

func appendRecord(dst []ManifestRecord, r *ber.Reader) []ManifestRecord {
	fields := readManifest(r)
	m := ManifestRecord{Manifest: fields.Manifest, Issuer: string(fields.issuer), Number: string(fields.number)}
	if fields.thisUpdate.Peek() == ber.GeneralizedTime {
		m.ThisUpdate = fields.thisUpdate.Time().Unix()
	}
	if fields.rest.Peek() != ber.Sequence {
		return append(dst, m)
	}
	keys := fields.rest.Read(ber.Sequence)
	for rest := keys; len(rest) > 0; rest = rest[2+rest[1]:] {
		if len(rest) < 2 || ber.Tag(rest[0]) != ber.OctetString || rest[1] >= 0x80 || 2+int(rest[1]) > len(rest) {
			r.Fail(errors.New("a manifest's subordinates are malformed"))
			return dst
		}
	}
	m.subordinates = string(keys)
	return append(dst, m)
}

func appendVRPs(dst []VRP, r *ber.Reader) []VRP {
	record := r.Enter(ber.Sequence)
	as := record.Uint32()
	for families := record.Enter(ber.Sequence); families.More(); {
		family := families.Enter(ber.Sequence)
		afi := family.Read(ber.OctetString)
		for addresses := family.Enter(ber.Sequence); addresses.More(); {
			dst = append(dst, readVRP(as, afi, &addresses))
		}
	}
	return dst
}

func readVRP(as uint32, afi []byte, addresses *ber.Reader) VRP {
	address := addresses.Enter(ber.Sequence)
	prefix := parsePrefix(afi, address.Read(ber.BitString))
	if !prefix.IsValid() {
		address.Fail(fmt.Errorf("AS%d has a malformed prefix", as))
	}
	v := VRP{AS: as, Prefix: prefix, MaxLength: prefix.Bits()}
	if address.More() {
		v.MaxLength = int(address.Uint32())
	}
	if prefix.IsValid() && !v.InBounds() {
		address.Fail(fmt.Errorf("AS%d has %s with a maximum length of %d", as, prefix, v.MaxLength))
	}
	return v
}

// parsePrefix reads an RFC 3779 address. The result is invalid if it is malformed.
func parsePrefix(afi, bitString []byte) netip.Prefix {
	if len(bitString) == 0 || bitString[0] > 7 {
		return netip.Prefix{}
	}
	var octets [16]byte
	copy(octets[:], bitString[1:])
	length := 8*(len(bitString)-1) - int(bitString[0])
	switch string(afi) {
	case "\x00\x01":
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(octets[:])), length).Masked()
	case "\x00\x02":
		return netip.PrefixFrom(netip.AddrFrom16(octets), length).Masked()
	}
	return netip.Prefix{}
}

func appendASPA(dst []ASPA, r *ber.Reader) []ASPA {
	return append(dst, readASPA(r.Enter(ber.Sequence)))
}

func readASPA(record ber.Reader) ASPA {
	a := ASPA{Customer: record.Uint32()}
	for providers := record.Enter(ber.Sequence); providers.More(); {
		a.Providers = append(a.Providers, providers.Uint32())
	}
	return a
}

func appendRouterKeys(dst []RouterKey, r *ber.Reader) []RouterKey {
	record := r.Enter(ber.Sequence)
	as := record.Uint32()
	for keys := record.Enter(ber.Sequence); keys.More(); {
		key := keys.Enter(ber.Sequence)
		id := key.Read(ber.OctetString)
		if len(id) == 0 {
			key.Fail(fmt.Errorf("a router key of AS%d has no identifier", as))
		}
		before := key.Rest()
		key.Read(ber.Sequence)
		dst = append(dst, RouterKey{as, string(id), string(before[:len(before)-len(key.Rest())])})
	}
	return dst
}
