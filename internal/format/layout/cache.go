package layout

import (
	"bytes"
	"path"
	"slices"
	"strings"
)

// AnchorDir is the top directory of a cache that has the trust anchors.
const AnchorDir = "ta"

// IsHost reports whether a directory's name is like that of a repository's host.
func IsHost(dir string) bool { return strings.ContainsAny(dir, ".:") && dir[0] != '.' }

// BelongsAtTop reports whether a top directory of a cache is plainly a host's or
// AnchorDir. A CA may choose a host without a dot, so a directory of any other
// name belongs there too if NamesHost holds for an object in it.
func BelongsAtTop(dir string) bool { return dir == AnchorDir || IsHost(dir) }

// NamesHost reports whether an object that gives this as its own directory lies on host.
func NamesHost(directory []byte, host string) bool {
	named, _, ok := bytes.Cut(directory, []byte("/"))
	return ok && string(named) == host
}

// IsObjectType reports whether ext is one of IANA's RPKI repository name schemes.
func IsObjectType(ext string) bool {
	return isKeptType(ext) || ext == "mft" || ext == "gbr" || ext == "sig"
}

// IsKept reports whether rpki-client keeps a file of this name that a manifest
// lists. Any other may be absent from a sound archive.
func IsKept(name string) bool { return isKeptType(strings.TrimPrefix(path.Ext(name), ".")) }

func isKeptType(ext string) bool {
	return slices.Contains([]string{"roa", "crl", "cer", "asa", "spl", "tak"}, ext)
}
