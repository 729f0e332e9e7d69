package ccr

import (
	"fmt"

	"rpkispool/internal/rpki/ber"
)

// ROAPayloads returns the payloads in the content of a ROA (RFC 9582), which has
// the form of a CCR's record. DER leaves out its only version, 0.
func ROAPayloads(content []byte, nesting int) ([]VRP, error) {
	r := ber.NewReader(content, nesting)
	vrps := appendVRPs(nil, &r)
	if err := r.Err(); err != nil {
		return nil, fmt.Errorf("unreadable ROA: %w", err)
	}
	return vrps, nil
}

// ASPAPayload returns the payload in the content of an ASPA.
func ASPAPayload(content []byte, nesting int) (ASPA, error) {
	r := ber.NewReader(content, nesting)
	attestation := r.Enter(ber.Sequence)
	attestation.SkipIf(ber.Explicit) // the version
	a := readASPA(attestation)
	if err := r.Err(); err != nil {
		return ASPA{}, fmt.Errorf("unreadable ASPA: %w", err)
	}
	return a, nil
}
