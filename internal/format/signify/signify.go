// Package signify makes and checks the Ed25519 signatures of OpenBSD's signify,
// in the form that embeds the message: `signify -S -e`, read by `signify -C`.
package signify

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	commentPrefix = "untrusted comment: "
	algorithm     = "Ed"
	numberSize    = 8 // This is of the random number that pairs keys and signatures.
	publicSize    = len(algorithm) + numberSize + ed25519.PublicKeySize
	signatureSize = len(algorithm) + numberSize + ed25519.SignatureSize
)

// secretFile is the content of a secret key's second line.
type secretFile struct {
	Algorithm, KDF [2]byte
	Rounds         uint32 // This is 0 without a passphrase.
	Salt           [16]byte
	Checksum       [8]byte // This is the start of the key's SHA-512.
	Number         [numberSize]byte
	Key            [ed25519.PrivateKeySize]byte
}

// decode splits a key or signature file after its comment and its base64 line.
func decode(file []byte) (payload, rest []byte, err error) {
	comment, rest, _ := bytes.Cut(bytes.TrimLeft(file, "\ufeff \t\r\n"), []byte("\n"))
	if !bytes.HasPrefix(comment, []byte(commentPrefix)) {
		return nil, nil, fmt.Errorf("it is no signify file, which starts with %q", commentPrefix)
	}
	line, rest, _ := bytes.Cut(bytes.TrimLeft(rest, " \t\r\n"), []byte("\n"))
	payload, err = base64.StdEncoding.DecodeString(string(bytes.TrimSpace(line)))
	if err != nil || !bytes.HasPrefix(payload, []byte(algorithm)) {
		return nil, nil, errors.New("its second line is no Ed25519 key or signature in base64")
	}
	return payload, rest, nil
}

// A SecretKey signs.
type SecretKey struct {
	comment string
	number  []byte
	key     ed25519.PrivateKey
}

// ReadSecretKey reads a key that `signify -G -n` made.
func ReadSecretKey(name string) (*SecretKey, error) {
	file, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	payload, _, err := decode(file)
	var s secretFile
	n, _ := binary.Decode(payload, binary.BigEndian, &s)
	sum := sha512.Sum512(s.Key[:])
	switch {
	case err != nil:
	case len(payload) == publicSize:
		err = errors.New("it is a public key; give the .sec file")
	case n != len(payload):
		err = errors.New("it is no signify secret key")
	case s.Rounds != 0:
		err = errors.New("the key has a passphrase; make one without, by signify -G -n")
	case !bytes.HasPrefix(sum[:], s.Checksum[:]):
		err = errors.New("the key fails its checksum")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	comment := "signature from signify secret key"
	if base, ok := strings.CutSuffix(filepath.Base(name), ".sec"); ok {
		comment = "verify with " + base + ".pub" // That makes signify look for it in /etc/signify.
	}
	return &SecretKey{comment, s.Number[:], s.Key[:]}, nil
}

// Sign returns a signature file that ends with the message.
func (k *SecretKey) Sign(message []byte) []byte {
	payload := slices.Concat([]byte(algorithm), k.number, ed25519.Sign(k.key, message))
	return fmt.Appendf(nil, "%s%s\n%s\n%s", commentPrefix, k.comment, base64.StdEncoding.EncodeToString(payload), message)
}

// A PublicKey checks signatures.
type PublicKey struct {
	number []byte
	key    ed25519.PublicKey
}

// ReadPublicKey reads a .pub file.
func ReadPublicKey(name string) (*PublicKey, error) {
	file, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	payload, _, err := decode(file)
	if err == nil && len(payload) != publicSize {
		err = errors.New("it is no signify public key; give the .pub file")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	payload = payload[len(algorithm):]
	return &PublicKey{payload[:numberSize], payload[numberSize:]}, nil
}

// Verify checks that a signature file signs message. If the file embeds a
// message, that must be the same one.
func (k *PublicKey) Verify(signature, message []byte) error {
	payload, embedded, err := decode(signature)
	if err != nil {
		return err
	}
	if len(payload) != signatureSize {
		return errors.New("it is no signify signature")
	}
	payload = payload[len(algorithm):]
	switch {
	case !bytes.Equal(payload[:numberSize], k.number):
		return errors.New("it was signed with another key")
	case len(embedded) > 0 && !bytes.Equal(embedded, message):
		return errors.New("it signs another list of hashes")
	case !ed25519.Verify(k.key, message, payload[numberSize:]):
		return errors.New("the signature is wrong")
	}
	return nil
}
