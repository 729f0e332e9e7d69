package timeline

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/reading/catalogue"
)

// An OutageFilter picks the outages that match each field that is set. A list matches by
// any of its values.
type OutageFilter struct {
	Hosts        []string // of the CA's manifest; one without a port matches any port
	TrustAnchors []string
	Keys         []string      // bytes, as ParseKey returns them
	LongerThan   time.Duration // by SeenDown
}

// ParseHost reads a host, also as the start of an rsync URI.
func ParseHost(text string) (string, error) {
	host := strings.TrimSuffix(strings.TrimPrefix(text, catalogue.Scheme), "/")
	if host == "" || strings.Contains(host, "/") {
		return "", errors.New("write a host, such as rpki.example.net")
	}
	return host, nil
}

// ParseTrustAnchor reads a trust anchor's name, also as that of its TAL.
func ParseTrustAnchor(text string) (string, error) {
	name := strings.TrimSuffix(text, ".tal")
	if name == "" || strings.Contains(name, "/") {
		return "", errors.New("write a trust anchor's name, such as ripe")
	}
	return name, nil
}

// ParseKey reads a key identifier: in hexadecimal, with or without colons, or in base64url
// as in many files' names.
func ParseKey(text string) (string, error) {
	const size = 20
	if key, err := hex.DecodeString(strings.ReplaceAll(text, ":", "")); err == nil && len(key) == size {
		return string(key), nil
	}
	key, err := base64.RawURLEncoding.Strict().DecodeString(strings.TrimSuffix(text, "="))
	if err != nil || len(key) != size {
		return "", errors.New("write a key identifier of 40 hexadecimal digits, or of 27 characters in base64url")
	}
	return string(key), nil
}

func (f OutageFilter) isTooShort(o Outage) bool {
	return f.LongerThan > 0 && o.SeenDown <= f.LongerThan
}

// rulesOut reports whether an outage's host or trust anchor is known, and is not wanted.
func (f OutageFilter) rulesOut(o Outage) bool {
	host := strings.ToLower(catalogue.HostOf(o.Manifest))
	isHost := func(wanted string) bool {
		wanted = strings.ToLower(wanted)
		return host == wanted || strings.HasPrefix(host, wanted+":")
	}
	isAnchor := func(wanted string) bool { return strings.EqualFold(wanted, o.TrustAnchor) }
	isOtherHost := len(f.Hosts) > 0 && host != "" && !slices.ContainsFunc(f.Hosts, isHost)
	isOtherAnchor := len(f.TrustAnchors) > 0 && o.TrustAnchor != "" && !slices.ContainsFunc(f.TrustAnchors, isAnchor)
	return isOtherHost || isOtherAnchor
}

// cannotTell reports whether the filter asks for a name that is not known.
func (f OutageFilter) cannotTell(o Outage) bool {
	return len(f.Hosts) > 0 && catalogue.HostOf(o.Manifest) == "" || len(f.TrustAnchors) > 0 && o.TrustAnchor == ""
}

// needsEarlierDays reports whether days before the span could have the filter pick an outage.
func (f OutageFilter) needsEarlierDays(o Outage) bool {
	return f.isTooShort(o) && o.mayBeOlder && !f.rulesOut(o)
}
