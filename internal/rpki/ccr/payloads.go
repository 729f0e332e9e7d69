package ccr

import (
	"rpkispool/internal/rpki/ber"
)

// ManifestSpan returns where the manifests' records lie in a CCR that starts with
// head, or zeros if that does not tell. Parse and all that concerns payloads
// never look at those bytes, which are two thirds of a CCR.
func ManifestSpan(head []byte) (start, end int64) {
	const manifests = ber.Explicit + manifestState
	// The way in, as the tags to enter. The OCTET STRING is rpki-client 9.6's.
	way := []ber.Tag{ber.Sequence, ber.Explicit, ber.Sequence, manifests, ber.Sequence, ber.Sequence}
	for at := int64(0); at+2 <= int64(len(head)); {
		tag, length := ber.Tag(head[at]), int64(head[at+1])
		at += 2
		if digits := length - 0x80; digits >= 0 {
			if digits == 0 || digits > 4 || at+digits > int64(len(head)) {
				break
			}
			for length = 0; digits > 0; digits, at = digits-1, at+1 {
				length = length<<8 | int64(head[at])
			}
		}
		switch {
		case tag == way[0] && len(way) == 1:
			return at, at + length
		case tag == way[0]:
			way = way[1:]
		case tag == ber.OctetString && len(way) == 4:
		case tag == ber.OID && len(way) == 5, way[0] == manifests && tag&0x1f != 0x1f:
			at += length
		default:
			return 0, 0
		}
	}
	return 0, 0
}

// VerifyPayloadsOfTwo is VerifyPayloads of each, in little more time than one takes.
func VerifyPayloadsOfTwo(a, b *CCR) (errA, errB error) { return VerifyTwo(a.payloads(), b.payloads()) }
