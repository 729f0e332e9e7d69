// Package signify makes and checks the Ed25519 signatures of OpenBSD's signify,
// in the form that embeds the message: `signify -S -e`, read by `signify -C`.
package signify

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	commentPrefix = "untrusted comment: "
	leadingSpace  = "\ufeff \t\r\n"
	algorithm     = "Ed"
	numberSize    = 8 // of the random number that pairs keys and signatures
	publicSize    = len(algorithm) + numberSize + ed25519.PublicKeySize
	signatureSize = len(algorithm) + numberSize + ed25519.SignatureSize
)

// secretFile is the content of a secret key's second line.
type secretFile struct {
	Algorithm, KDF [2]byte
	Rounds         uint32 // 0 without a passphrase
	Salt           [16]byte
	Checksum       [8]byte // the start of the key's SHA-512
	Number         [numberSize]byte
	Key            [ed25519.PrivateKeySize]byte
}

// decode splits a key or signature file after its comment and its base64 line.
func decode(file []byte) (payload, rest []byte, err error) {
	comment, rest, _ := bytes.Cut(bytes.TrimLeft(file, leadingSpace), []byte("\n"))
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
	comment string // the file's first line
	number  []byte
	key     ed25519.PublicKey
}

// ReadPublicKey reads a .pub file.
func ReadPublicKey(name string) (*PublicKey, error) {
	file, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	key, err := ParsePublicKey(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return key, nil
}

// ParsePublicKey reads the content of a .pub file.
func ParsePublicKey(file []byte) (*PublicKey, error) {
	payload, _, err := decode(file)
	if err != nil {
		return nil, err
	}
	if len(payload) != publicSize {
		return nil, errors.New("it is no signify public key; give the .pub file")
	}
	comment, _, _ := bytes.Cut(bytes.TrimLeft(file, leadingSpace), []byte("\n"))
	payload = payload[len(algorithm):]
	return &PublicKey{strings.TrimRight(string(comment), "\r"), payload[:numberSize], payload[numberSize:]}, nil
}

func (k *PublicKey) payload() []byte { return slices.Concat([]byte(algorithm), k.number, k.key) }

// File returns the key's two lines, and nothing else of the file that it came from.
func (k *PublicKey) File() []byte {
	return []byte(k.comment + "\n" + base64.StdEncoding.EncodeToString(k.payload()) + "\n")
}

// Fingerprint returns 16 hexadecimal digits of the key's hash. Unlike its number, they
// cannot be chosen.
func (k *PublicKey) Fingerprint() string {
	sum := sha256.Sum256(k.payload())
	return hex.EncodeToString(sum[:8])
}

// MayBeNamedIn reports whether a signature has the key's number, or had it before it was damaged.
func (k *PublicKey) MayBeNamedIn(s Signature) bool { return areAlike(k.number, s.number) }

// areAlike reports whether two random numbers share more bytes than chance would have it.
func areAlike(a, b []byte) bool {
	shared := 0
	for i := range a {
		if a[i] == b[i] {
			shared++
		}
	}
	return 2*shared > len(a)
}

// IsTwinOf reports whether two keys share their number or their value, but not both. Then
// one is a damaged copy of the other.
func (k *PublicKey) IsTwinOf(other *PublicKey) bool {
	return bytes.Equal(k.number, other.number) != k.key.Equal(other.key)
}

// Verify checks that a signature file signs message. If the file embeds a
// message, that must be the same one.
func (k *PublicKey) Verify(file, message []byte) error {
	s, err := ParseSignature(file)
	if err != nil {
		return err
	}
	if !bytes.Equal(s.number, k.number) {
		return errors.New("it was signed with another key")
	}
	if err := s.CheckEmbedded(message); err != nil {
		return err
	}
	if !ed25519.Verify(k.key, message, s.value) {
		return errors.New("the signature is wrong")
	}
	return nil
}

// A Signature is the content of a signature file.
type Signature struct{ number, value, embedded []byte }

// ParseSignature checks only the form of a signature file.
func ParseSignature(file []byte) (Signature, error) {
	payload, embedded, err := decode(file)
	if err != nil {
		return Signature{}, err
	}
	if len(payload) != signatureSize {
		return Signature{}, errors.New("it is no signify signature")
	}
	payload = payload[len(algorithm):]
	return Signature{payload[:numberSize], payload[numberSize:], embedded}, nil
}

// CheckEmbedded fails if the signature embeds another message.
func (s Signature) CheckEmbedded(message []byte) error {
	if len(s.embedded) > 0 && !bytes.Equal(s.embedded, message) {
		return errors.New("it signs another list of hashes")
	}
	return nil
}

// Equal reports whether two files hold the same signature, whatever their comments.
func (s Signature) Equal(other Signature) bool {
	return bytes.Equal(s.number, other.number) && bytes.Equal(s.value, other.value)
}

// IsByAnotherKey reports whether two signatures of one message differ by more than
// damage would explain. One key always gives the same bytes.
func (s Signature) IsByAnotherKey(other Signature) bool {
	return !areAlike(s.number, other.number) && !areAlike(s.value, other.value)
}

// Embedded returns what follows the two lines of a signature file, sound or not.
func Embedded(file []byte) []byte {
	if lines := bytes.SplitN(file, []byte("\n"), 3); len(lines) == 3 && len(lines[2]) > 0 {
		return lines[2]
	}
	return nil
}

// Resembles reports whether one of a file's first two lines starts as in signify's files.
func Resembles(file []byte) bool {
	const algorithmInBase64 = "RW"
	first, rest, _ := bytes.Cut(file, []byte("\n"))
	return bytes.HasPrefix(first, []byte(commentPrefix)) || bytes.HasPrefix(rest, []byte(algorithmInBase64))
}
