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

// A State is one of the lists that a CCR may have. Its value is its tag.
type State uint8

// The states.
const (
	Manifests State = 1 + iota
	VRPs
	ASPAs
	TrustAnchors
	RouterKeys
)

// Subordinates is no list of its own. A CCR has this state if its manifests name the CAs
// below them, which those of rpki-client 9.6 and earlier do not.
const Subordinates = RouterKeys + 1

var stateNames = [...]string{"", "manifest", "ROA payload", "ASPA payload", "trust anchor", "router key"}

// States is a set of them.
type States uint8

// Of returns the set of the given states.
func Of(states ...State) (set States) {
	for _, s := range states {
		set |= 1 << s
	}
	return set
}

// Has reports whether a state is in the set.
func (set States) Has(s State) bool { return set&Of(s) != 0 }

// A CCR points into the bytes that it was parsed from. The zero value is the
// CCR of an empty cache.
type CCR struct {
	ProducedAt time.Time

	data    []byte
	nesting int
	states  [len(stateNames)]state
	// isCurrent is set for the encoding of rpki-client 9.7 and later.
	isCurrent bool
}

type state struct {
	list    []byte // the whole encoding; nil if the state is absent
	records []byte // the list's content
	hash    []byte
	// newest is the newest thisUpdate, which the manifest state has.
	newest time.Time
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
	c.isCurrent = id == oidCCR && body.Peek() != ber.OctetString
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
	if !r.More() {
		r.Fail(errors.New("it has no state at all"))
	}
	for last := State(0); r.More(); {
		tag := r.Peek()
		if tag < ber.Explicit+ber.Tag(Manifests) || tag > ber.Explicit+ber.Tag(RouterKeys) {
			r.Skip() // Later versions may add states.
			continue
		}
		next := State(tag - ber.Explicit)
		if next <= last {
			r.Fail(fmt.Errorf("its %s state is repeated or out of order", stateNames[next]))
		}
		last = next
		wrapper := r.Enter(tag)
		c.states[next] = readState(wrapper.Enter(ber.Sequence))
	}
}

func readState(r ber.Reader) (s state) {
	before := r.Rest()
	s.records = r.Read(ber.Sequence)
	s.list = before[:len(before)-len(r.Rest())]
	if r.Peek() == ber.GeneralizedTime {
		s.newest = r.Time()
	}
	for r.More() && r.Peek() != ber.OctetString {
		r.Skip()
	}
	s.hash = r.Read(ber.OctetString)
	return s
}

// States returns those that the CCR has. An absent state says nothing, unlike an empty one.
func (c *CCR) States() (set States) {
	for s := Manifests; s <= RouterKeys; s++ {
		if c.states[s].list != nil {
			set |= Of(s)
		}
	}
	if set.Has(Manifests) && c.isCurrent {
		set |= Of(Subordinates)
	}
	return set
}

// Verify checks each state against the hash that the CCR gives for it.
func (c *CCR) Verify() error { return c.Mismatches(c.States()).Err() }

// Mismatches returns those of some states that fail their hashes.
func (c *CCR) Mismatches(among States) (failed States) {
	var lists [len(stateNames)][]byte
	for s := Manifests; s <= RouterKeys; s++ {
		if among.Has(s) {
			lists[s] = c.states[s].list
		}
	}
	var sums [len(stateNames)][sha256.Size]byte
	// These two are nearly all of a CCR.
	sums[Manifests], sums[VRPs] = twosum.Sum(lists[Manifests], lists[VRPs])
	for s := Manifests; s <= RouterKeys; s++ {
		if s > VRPs {
			sums[s] = sha256.Sum256(lists[s])
		}
		if lists[s] != nil && !slices.Equal(sums[s][:], c.states[s].hash) {
			failed |= Of(s)
		}
	}
	return failed
}

// Err returns an error with ErrHash for the first of a set of mismatches, or nil.
func (set States) Err() error {
	for s := Manifests; s <= RouterKeys; s++ {
		if set.Has(s) {
			return fmt.Errorf("the CCR's %s %w", stateNames[s], ErrHash)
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

// Copy returns a CCR that has only the records of one state, to compare later CCRs with.
// They lie in *buf, which it may replace.
func (c *CCR) Copy(s State, buf *[]byte) *CCR {
	records := c.states[s].records
	if cap(*buf) < len(records) {
		*buf = make([]byte, 0, len(records)+len(records)/32) // The next is seldom the same size.
	}
	*buf = append((*buf)[:0], records...)
	only := &CCR{nesting: c.nesting}
	only.states[s].records = *buf
	return only
}

// Size returns the bytes of a state's records.
func (c *CCR) Size(s State) int { return len(c.states[s].records) }

// Hash returns the SHA-256 that the CCR gives for one of its lists, or nil if it lacks that.
func (c *CCR) Hash(s State) []byte { return c.states[s].hash }
