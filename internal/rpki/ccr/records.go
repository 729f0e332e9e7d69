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

// An ASPA is a validated ASPA payload.
type ASPA struct {
	Customer  uint32
	Providers []uint32
}

// Manifests returns the manifests, in the CCR's order.
func (c *CCR) Manifests() ([]Manifest, error) { return decode(c, manifestState, appendManifest) }

// VRPs returns the ROA payloads, in the CCR's order.
func (c *CCR) VRPs() ([]VRP, error) { return decode(c, roaState, appendVRPs) }

// CountVRPs returns the number of ROA payloads, as far as they can be read.
func (c *CCR) CountVRPs() (count int) {
	var ofOneAS []VRP
	for r := ber.NewReader(c.states[roaState].records, c.nesting); r.More(); {
		ofOneAS = appendVRPs(ofOneAS[:0], &r)
		count += len(ofOneAS)
	}
	return count
}

// ASPAs returns the ASPA payloads, in the CCR's order.
func (c *CCR) ASPAs() ([]ASPA, error) { return decode(c, aspaState, appendASPA) }

// TrustAnchors returns the key identifiers of the trust anchors.
func (c *CCR) TrustAnchors() ([][]byte, error) {
	return decode(c, trustAnchorState, func(dst [][]byte, r *ber.Reader) [][]byte {
		return append(dst, bytes.Clone(r.Read(ber.OctetString)))
	})
}

type payload interface {
	Manifest | VRP | ASPA | []byte
}

// A decoder appends what the next record holds. Nothing points into the CCR.
type decoder[T payload] func(dst []T, r *ber.Reader) []T

func decode[T payload](c *CCR, state int, next decoder[T]) ([]T, error) {
	var all []T
	r := ber.NewReader(c.states[state].records, c.nesting)
	for r.More() {
		all = next(all, &r)
	}
	return all, stateError(state, r.Err())
}

func stateError(state int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("malformed CCR: %s state: %w", stateNames[state], err)
}

func appendManifest(dst []Manifest, r *ber.Reader) []Manifest {
	record := r.Enter(ber.Sequence)
	hash := record.Read(ber.OctetString)
	if len(hash) != sha256.Size {
		r.Fail(errors.New("a manifest's hash is not a SHA-256"))
		return dst
	}
	m := Manifest{Hash: [sha256.Size]byte(hash), Size: int64(record.Uint32())}
	record.Read(ber.OctetString)       // issuer
	record.Read(ber.Integer)           // number
	record.SkipIf(ber.GeneralizedTime) // thisUpdate, which early pre-releases lack
	for locations := record.Enter(ber.Sequence); locations.More() && m.Path == ""; {
		location := locations.Enter(ber.Sequence)
		location.Read(ber.OID)
		const scheme = "rsync://"
		if uri := location.Read(ber.URI); len(uri) > len(scheme) && bytes.EqualFold(uri[:len(scheme)], []byte(scheme)) {
			m.Path = string(uri[len(scheme):])
		}
	}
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
	record := r.Enter(ber.Sequence)
	a := ASPA{Customer: record.Uint32()}
	for providers := record.Enter(ber.Sequence); providers.More(); {
		a.Providers = append(a.Providers, providers.Uint32())
	}
	return append(dst, a)
}
