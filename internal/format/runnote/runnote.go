// Package runnote is the two files that the collector adds to a run when its CCR
// does not tell all: what the cache lacked, and the trust anchors. Both are JSON.
package runnote

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
)

// The extensions of the files.
const (
	AbsentExt  = "absent"
	AnchorsExt = "anchors"
)

// version is that of both formats. Adding a field does not change it.
const version = 1

// A Sum is a SHA-256, written in hexadecimal.
type Sum [sha256.Size]byte

// MarshalText implements encoding.TextMarshaler.
func (s Sum) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Sum) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(s)) {
		return errors.New("a hash is not a SHA-256")
	}
	_, err := hex.Decode(s[:], text)
	return err
}

// MaxPath is the length at which an Object's path is cut.
const MaxPath = 256

// An Object is known by its hash. Its path is as a CA chose it, and only for people.
type Object struct {
	Path   string `json:"path"`
	SHA256 Sum    `json:"sha256"`
}

// Absent is what a run's CCR reaches and its cache did not hold.
type Absent struct {
	Version int `json:"version"`
	// Objects are manifests and files. A manifest stands for its files too.
	Objects []Object `json:"objects,omitempty"`
	// Partial are manifests that the cache held, and whose absent files are not
	// listed: they are too many, or the manifest cannot be read.
	Partial []Object `json:"partial,omitempty"`
}

// IsEmpty reports whether there is nothing to record.
func (a Absent) IsEmpty() bool { return len(a.Objects)+len(a.Partial) == 0 }

// Marshal returns the file.
func (a Absent) Marshal() ([]byte, error) {
	a.Version = version
	return marshal(a)
}

// ParseAbsent reads what Marshal wrote.
func ParseAbsent(data []byte) (a Absent, err error) {
	if err := parse(data, &a, &a.Version, "absent objects"); err != nil {
		return Absent{}, err
	}
	return a, nil
}

// Anchors is all that a cache had under ta/.
type Anchors struct {
	Version int      `json:"version"`
	Files   []Anchor `json:"files"`
}

// An Anchor is a trust anchor's certificate. Check its path before using it.
type Anchor struct {
	Path    string `json:"path"`
	Content []byte `json:"content"`
}

// Marshal returns the file.
func (a Anchors) Marshal() ([]byte, error) {
	a.Version = version
	a.Files = append([]Anchor{}, a.Files...)
	return marshal(a)
}

// ParseAnchors reads what Marshal wrote.
func ParseAnchors(data []byte) (a Anchors, err error) {
	if err := parse(data, &a, &a.Version, "trust anchors"); err != nil {
		return Anchors{}, err
	}
	return a, nil
}

func marshal[T Absent | Anchors](note T) ([]byte, error) {
	data, err := json.MarshalIndent(note, "", " ")
	return append(data, '\n'), err
}

func parse[T Absent | Anchors](data []byte, note *T, found *int, what string) error {
	if err := json.Unmarshal(data, note); err != nil && *found <= version {
		return fmt.Errorf("it is no record of %s: %w", what, err)
	}
	if *found != version {
		return fmt.Errorf("its version, %d, is not known to this release, which reads %d", *found, version)
	}
	return nil
}
