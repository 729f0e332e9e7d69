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
	var files []File
	err := EachFile(data, nesting, func(name []byte, hash [sha256.Size]byte) {
		files = append(files, File{string(name), hash})
	})
	if err != nil {
		return nil, err
	}
	return files, nil
}

// EachFile is Files without the list. It may have called each before it fails.
func EachFile(data []byte, nesting int, each func(name []byte, hash [sha256.Size]byte)) error {
	r := ber.NewReader(data, nesting)
	kind, content, _ := enterSigned(r.Enter(ber.Sequence))
	if kind != Manifest {
		return ErrNotManifest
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
	for list := manifest.Enter(ber.Sequence); list.More(); {
		entry := list.Enter(ber.Sequence)
		name, hash := entry.Read(ber.IA5String), entry.Read(ber.BitString)
		if len(hash) != 1+sha256.Size {
			r.Fail(fmt.Errorf("the hash of %.100q is not a SHA-256", name))
			break
		}
		each(name, [sha256.Size]byte(hash[1:]))
	}
	if err := r.Err(); err != nil {
		return fmt.Errorf("unreadable manifest: %w", err)
	}
	return nil
}
