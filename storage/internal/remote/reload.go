package remote

import (
	"crypto/sha256"
	"os"
	"sync"
)

// A Reloader holds credentials that come from files, which may be rotated while a
// collector runs. It looks at the files again only when the store has refused a request.
type Reloader[T any] struct {
	files []string
	load  func() (T, error)

	mu      sync.Mutex
	value   T
	edition Edition
}

// An Edition stands for the content of a Reloader's files.
type Edition [sha256.Size]byte

// NewReloader calls load for the first time. The files need not exist.
func NewReloader[T any](load func() (T, error), files ...string) (*Reloader[T], error) {
	r := &Reloader[T]{files: files, load: load}
	r.edition = r.readEdition()
	value, err := load()
	r.value = value
	return r, err
}

func (r *Reloader[T]) readEdition() Edition {
	var sums []byte
	for _, name := range r.files {
		content, _ := os.ReadFile(name) // One that cannot be read counts as empty.
		sum := sha256.Sum256(content)
		sums = append(sums, sum[:]...)
	}
	return sha256.Sum256(sums)
}

// Current returns the credentials to use.
func (r *Reloader[T]) Current() (T, Edition) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.value, r.edition
}

// Reload reports whether there are other credentials than those that were refused. Files
// that cannot be loaded, as while they are being written, leave the old ones in use.
func (r *Reloader[T]) Reload(refused Edition) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if edition := r.readEdition(); edition != r.edition {
		if value, err := r.load(); err == nil {
			r.value = value
			r.edition = edition
		}
	}
	return r.edition != refused
}
