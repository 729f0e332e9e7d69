package object

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"rpkispool/internal/rpki/ber"
)

// A File is an entry of a manifest.
type File struct {
	// Name is as the manifest has it: check it before using it in a path.
	Name string
	Hash [sha256.Size]byte
}

// ErrNotManifest is the error of Files for an object of another kind.
var ErrNotManifest = errors.New("not a manifest")

// Files returns the file list of a manifest (RFC 9286).
func Files(data []byte, nesting int) ([]File, error) {
	r := ber.NewReader(data, nesting)
	kind, content, _ := enterSigned(r.Enter(ber.Sequence))
	if kind != Manifest {
		return nil, ErrNotManifest
	}
	wrapper := content.Enter(ber.Explicit)
	body := wrapper.Over(wrapper.Octets())
	manifest := body.Enter(ber.Sequence)
	manifest.SkipIf(ber.Explicit) // version
	manifest.Read(ber.Integer)    // number
	manifest.Skip()               // thisUpdate
	manifest.Skip()               // nextUpdate
	if string(manifest.Read(ber.OID)) != oidSHA256 {
		r.Fail(errors.New("its hash algorithm is not SHA-256"))
	}
	var files []File
	for list := manifest.Enter(ber.Sequence); list.More(); {
		entry := list.Enter(ber.Sequence)
		name, hash := entry.Read(ber.IA5String), entry.Read(ber.BitString)
		if len(hash) != 1+sha256.Size {
			r.Fail(fmt.Errorf("the hash of %.100q is not a SHA-256", name))
			break
		}
		files = append(files, File{Name: string(name), Hash: [sha256.Size]byte(hash[1:])})
	}
	if err := r.Err(); err != nil {
		return nil, fmt.Errorf("unreadable manifest: %w", err)
	}
	return files, nil
}
