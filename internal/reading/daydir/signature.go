package daydir

import (
	"bytes"
	"errors"
	"fmt"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/format/sums"
)

// Trust says what is asked of a day's signature.
type Trust struct {
	// Keys check the signatures that they have made.
	Keys []*signify.PublicKey
	// IsRequired has one of the keys sign each day that no claim speaks for. Another
	// tool's day is excused if it has no SHA256 to sign.
	IsRequired bool
}

// ErrUnknownKey says that a signature may well be sound, but is not by one of the keys.
var ErrUnknownKey = errors.New("it was signed with a key that is not given")

// Check fails if a signature file cannot be the one for a SHA256 file. It returns the key
// that has made it, if that is one of the Keys.
func (t Trust) Check(file, list []byte) (*signify.PublicKey, error) {
	signature, err := signify.ParseSignature(file)
	if err != nil {
		// A program that uses package pipeline may sign in a form of its own.
		isOtherForm := !signify.Resembles(file) && len(file) > len(list) && bytes.HasSuffix(file, list)
		if isOtherForm && !t.IsRequired {
			return nil, nil
		}
		return nil, err
	}
	if err := signature.CheckEmbedded(list); err != nil {
		return nil, err
	}
	for _, key := range t.Keys {
		if !key.MayBeNamedIn(signature) {
			continue
		}
		if err = key.Verify(file, list); err == nil {
			return key, nil
		}
	}
	if err == nil && t.IsRequired {
		return nil, ErrUnknownKey
	}
	return nil, err
}

// checkSignature holds the signature against the SHA256 file that the day should have.
func (v *Verdict) checkSignature(list []byte, trust Trust) {
	const name = layout.SignatureName
	isClaimed := v.Record.Has(name)
	switch {
	case list == nil:
		return
	case v.Signature == nil:
		if trust.IsRequired && v.Claim == nil {
			v.Record = append(v.Record, File{Name: name, Size: -1})
		}
		return
	}
	signer, err := trust.Check(v.Signature, list)
	v.Signer = signer
	isAnotherTools := v.IsForeign && len(v.Signature) > 0 && !signify.Resembles(v.Signature)
	switch {
	case isClaimed:
		// Its hash decides. But whoever gives a key must not be told that all is well.
		if err != nil && trust.IsRequired && v.Record.Hash(name) == sums.Of(v.Signature) {
			v.Cause = fmt.Errorf("%s: %w", v.Dir.URL(name), err)
		}
	case err == nil, isAnotherTools && !trust.IsRequired:
		v.Record = append(v.Record, FileOf(name, v.Signature))
	default:
		v.Record = append(v.Record, File{Name: name, Size: -1})
		v.fault(name, err.Error())
	}
}
