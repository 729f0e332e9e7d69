// Package ccr reads and compares Canonical Cache Representations
// (draft-ietf-sidrops-rpki-ccr): a validator's state after one run. It knows the
// current encoding and those of rpki-client 9.6, 9.7 and their pre-releases.
package ccr

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"rpkispool/internal/rpki/ber"
	"rpkispool/internal/twosum"
)

// ErrUnknownVersion is Parse's error for a well-formed file of a content type,
// version or hash algorithm that this package does not know.
var ErrUnknownVersion = errors.New("CCR of an unknown version")

// ErrHash is Verify's error.
var ErrHash = errors.New("state does not match its hash")

// Contents of OBJECT IDENTIFIERs.
const (
	oidCCR        = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x36"
	oidPrivate825 = "\x2b\x06\x01\x04\x01\x82\xc7\x5c\x86\x39"
	oidPrivate828 = "\x2b\x06\x01\x04\x01\x82\xc7\x5c\x86\x3c"
	oidSignedData = "\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02"
	oidSHA256     = "\x60\x86\x48\x01\x65\x03\x04\x02\x01"
)

// The states, by their tags.
const (
	manifestState = 1 + iota
	roaState
	aspaState
	trustAnchorState
	routerKeyState
)

var stateNames = [...]string{"", "manifest", "ROA payload", "ASPA payload", "trust anchor", "router key"}

// A CCR points into the bytes that it was parsed from. The zero value is the
// CCR of an empty cache.
type CCR struct {
	ProducedAt time.Time

	data    []byte
	nesting int
	states  [len(stateNames)]state
}

type state struct {
	list    []byte // the whole encoding; nil if the state is absent
	records []byte // its content
	hash    []byte
}

// Parse reads the frame of a CCR, in time that does not depend on its size.
// Verify checks its hashes.
func Parse(data []byte, nesting int) (*CCR, error) {
	c := &CCR{data: data, nesting: nesting}
	r := ber.NewReader(data, nesting)
	outer := r.Enter(ber.Sequence)
	if r.More() {
		r.Fail(errors.New("bytes follow its end"))
	}
	id := string(outer.Read(ber.OID))
	body := outer.Enter(ber.Explicit)
	if id == oidSignedData {
		r.Fail(errors.New("it is a signed object"))
	}
	if id != oidCCR && id != oidPrivate825 && id != oidPrivate828 {
		r.Fail(fmt.Errorf("%w: content type %.32x", ErrUnknownVersion, id))
	}
	if body.Peek() == ber.OctetString {
		body = body.Enter(ber.OctetString)
	}
	c.readBody(body.Enter(ber.Sequence))
	switch err := r.Err(); {
	case errors.Is(err, ErrUnknownVersion):
		return nil, err
	case err != nil:
		return nil, fmt.Errorf("malformed CCR: %w", err)
	}
	return c, nil
}

func (c *CCR) readBody(r ber.Reader) {
	if r.Peek() == ber.Explicit {
		wrapper := r.Enter(ber.Explicit)
		if version := wrapper.Uint32(); version != 0 {
			r.Fail(fmt.Errorf("%w: %d", ErrUnknownVersion, version))
		}
	}
	var algorithm []byte
	if r.Peek() == ber.Sequence {
		identifier := r.Enter(ber.Sequence)
		algorithm = identifier.Read(ber.OID)
	} else {
		algorithm = r.Read(ber.OID)
	}
	if string(algorithm) != oidSHA256 {
		r.Fail(fmt.Errorf("%w: hash algorithm %.32x", ErrUnknownVersion, algorithm))
	}
	c.ProducedAt = r.Time()
	for last := 0; r.More(); {
		tag := r.Peek()
		n := int(tag) - int(ber.Explicit)
		if n < manifestState || n > routerKeyState {
			r.Skip() // later versions may add states
			continue
		}
		if n <= last {
			r.Fail(fmt.Errorf("its %s state is repeated or out of order", stateNames[n]))
		}
		last = n
		wrapper := r.Enter(tag)
		c.states[n] = readState(wrapper.Enter(ber.Sequence))
	}
}

func readState(r ber.Reader) (s state) {
	before := r.Rest()
	s.records = r.Read(ber.Sequence)
	s.list = before[:len(before)-len(r.Rest())]
	for r.More() && r.Peek() != ber.OctetString {
		r.Skip()
	}
	s.hash = r.Read(ber.OctetString)
	return s
}

// Verify checks each state against the hash that the CCR gives for it.
func (c *CCR) Verify() error {
	var sums stateSums
	sums[manifestState], sums[roaState] = twosum.Sum(c.states[manifestState].list, c.states[roaState].list) // nearly all of it
	for n := roaState + 1; n < len(sums); n++ {
		sums[n] = sha256.Sum256(c.states[n].list)
	}
	return c.compare(&sums)
}

// VerifyTwo is Verify of each, and quicker: two CCRs' like lists are nearly of one
// length, so that none of their bytes is hashed alone.
func VerifyTwo(a, b *CCR) (errA, errB error) {
	var sumsA, sumsB stateSums
	for n := range sumsA {
		sumsA[n], sumsB[n] = twosum.Sum(a.states[n].list, b.states[n].list)
	}
	return a.compare(&sumsA), b.compare(&sumsB)
}

type stateSums [len(stateNames)][sha256.Size]byte

func (c *CCR) compare(sums *stateSums) error {
	for n, s := range c.states {
		if s.list != nil && !slices.Equal(sums[n][:], s.hash) {
			return fmt.Errorf("the CCR's %s %w", stateNames[n], ErrHash)
		}
	}
	return nil
}

// Fingerprint identifies the bytes of a CCR that passes Verify, without a second
// pass over them: it hashes all but the lists, whose hashes stand in for them.
func (c *CCR) Fingerprint() [sha256.Size]byte {
	h := sha256.New()
	at := 0
	for _, s := range c.states {
		if s.list == nil {
			continue
		}
		start := cap(c.data) - cap(s.list) // The list is a part of the data.
		h.Write(c.data[at:start])
		at = start + len(s.list)
	}
	h.Write(c.data[at:])
	return [sha256.Size]byte(h.Sum(nil))
}

// CopyManifests returns a CCR that has only the manifests of c. They lie in *buf,
// which it may replace.
func (c *CCR) CopyManifests(buf *[]byte) *CCR {
	*buf = append((*buf)[:0], c.states[manifestState].records...)
	manifests := &CCR{nesting: c.nesting}
	manifests.states[manifestState].records = *buf
	return manifests
}
