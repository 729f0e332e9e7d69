// Package sums writes and reads a day's SHA256 file.
package sums

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"path"
	"regexp"
	"strings"
)

// Of returns the SHA-256 of data in hexadecimal.
func Of(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// Line returns a file's line, as `sha256sum --tag` writes it.
func Line(name, sum string) string { return "SHA256 (" + name + ") = " + sum + "\n" }

var (
	tagged = regexp.MustCompile(`^SHA2?-?256 ?\((.+)\) ?= ?(\S+)$`)
	plain  = regexp.MustCompile(`^(\S+) [ *]?(.+)$`)
)

// Parse returns the lower-case hexadecimal hashes by base name. For the days of
// other tools it also reads what sha256sum writes without --tag, what OpenSSL
// writes, and OpenBSD's base64. It passes over all other lines.
func Parse(data []byte) map[string]string {
	byName := map[string]string{}
	for line := range strings.Lines(strings.TrimPrefix(string(data), "\ufeff")) {
		var name, text string
		line = strings.TrimSpace(line)
		if m := tagged.FindStringSubmatch(line); m != nil {
			name = m[1]
			text = m[2]
		} else if m := plain.FindStringSubmatch(line); m != nil {
			name = m[2]
			text = m[1]
		}
		sum, err := hex.DecodeString(text)
		if err != nil {
			sum, err = base64.StdEncoding.DecodeString(text)
		}
		if err == nil && len(sum) == sha256.Size {
			byName[path.Base(name)] = hex.EncodeToString(sum)
		}
	}
	return byName
}

// HasOtherLines reports whether Parse passes over a line that is neither blank nor a comment.
func HasOtherLines(data []byte) bool {
	for line := range strings.Lines(string(data)) {
		line = strings.TrimSpace(line)
		if line != "" && line[0] != '#' && len(Parse([]byte(line))) == 0 {
			return true
		}
	}
	return false
}
