package buckets

import (
	"cmp"

	"rpkispool/storage"
)

// A PartialListing is the error of a listing that was refused some directories, and that
// has all else. A caller that can do without those directories may go on with it.
type PartialListing struct {
	Objects []storage.Object
	Refused []string // keys of directories, each with a slash at its end
	Err     error    // the first refusal
}

func (p *PartialListing) Error() string { return p.Err.Error() }
func (p *PartialListing) Unwrap() error { return p.Err }

// Refuse notes a directory.
func (p *PartialListing) Refuse(dir string, err error) {
	p.Refused = append(p.Refused, dir)
	p.Err = cmp.Or(p.Err, err)
}

// Result returns what List does, given the objects that were found.
func (p *PartialListing) Result(objects []storage.Object) ([]storage.Object, error) {
	if p.Err == nil {
		return objects, nil
	}
	p.Objects = objects
	return nil, p
}
