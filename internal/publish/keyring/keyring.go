// Package keyring is the public keys at the top of a mirror.
//
// Days outlive keys. So a mirror keeps each key that it has ever had, under a name that
// follows from the key, and rpkispool.pub is only the one in use now.
package keyring

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/publish/memo"
	"rpkispool/storage"
)

// CurrentName is the file of the key that the mirror's operator has last given.
const CurrentName = "rpkispool.pub"

// maxKeys bounds what an origin can have a mirror keep.
const maxKeys = 100

var keptName = regexp.MustCompile(`rpkispool-[0-9a-f]{16}\.pub`)

// KeptName returns the file that keeps a key for good.
func KeptName(key *signify.PublicKey) string { return "rpkispool-" + key.Fingerprint() + ".pub" }

// A Ring is the keys that a store has, by the names of their files. A file that is there
// and holds no key has nil.
type Ring map[string]*signify.PublicKey

// Read returns the keys that a listing of a store shows. The memo spares it the
// files that have not changed, and may be nil.
func Read(ctx context.Context, b storage.Bucket, listing []storage.Object, cache *memo.Memo) (Ring, error) {
	const maxSize = 4 << 10
	ring := Ring{}
	for _, o := range listing {
		if strings.Contains(o.Key, "/") || path.Ext(o.Key) != ".pub" || o.Size > maxSize {
			continue
		}
		if len(ring) == maxKeys {
			return ring, fmt.Errorf("%s has over %d .pub files", b, maxKeys)
		}
		file, err := readFile(ctx, b, o, cache)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return ring, err
		}
		key, err := signify.ParsePublicKey(file)
		if err != nil || keptName.MatchString(o.Key) && o.Key != KeptName(key) {
			key = nil
		}
		ring[o.Key] = key
	}
	return ring, nil
}

func readFile(ctx context.Context, b storage.Bucket, o storage.Object, cache *memo.Memo) ([]byte, error) {
	if cache == nil {
		return buckets.ReadAll(ctx, b, o.Key)
	}
	return cache.ReadKey(ctx, b, o)
}

// ReadUnlisted is Read for a store that is not listed. It goes by the store's top page.
func ReadUnlisted(ctx context.Context, b storage.Bucket) (Ring, error) {
	page, err := buckets.ReadAll(ctx, b, layout.PageName)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
		return nil, err
	}
	names := append(keptName.FindAllString(string(page), -1), CurrentName)
	slices.Sort(names)
	var listing []storage.Object
	for _, name := range slices.Compact(names) {
		listing = append(listing, storage.Object{Key: name, Size: -1})
	}
	ring, err := Read(ctx, b, listing, nil)
	if errors.Is(err, fs.ErrPermission) { // A bucket that may not be listed says so of what is absent.
		return ring, nil
	}
	return ring, err
}

// mended returns the ring as it was meant. A kept key is proved by its name, so it takes
// the place of a damaged copy under another.
func (r Ring) mended() Ring {
	mended := Ring{}
	maps.Copy(mended, r)
	for name, key := range r {
		for keptAs, kept := range r {
			if key != nil && kept != nil && keptName.MatchString(keptAs) && r[KeptName(key)] == nil && key.IsTwinOf(kept) {
				mended[name] = kept
			}
		}
	}
	return mended
}

// Damaged returns the names of our files that do not hold the key that they should.
func (r Ring) Damaged() (names []string) {
	for name, key := range r.mended() {
		if isOurs := name == CurrentName || keptName.MatchString(name); isOurs && (key == nil || key != r[name]) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Err names the first file that is Damaged in the store that has the ring, or is nil.
func (r Ring) Err(b storage.Bucket) error {
	damaged := r.Damaged()
	if len(damaged) == 0 {
		return nil
	}
	const advice = "compactor publish mends it from a store that has the key, or from --public-key; otherwise remove it"
	return fmt.Errorf("%s does not hold the key that it should; %s", buckets.Name(b, damaged[0]), advice)
}

// Keys returns each key once, in an order that depends only on the keys.
func (r Ring) Keys() (keys []*signify.PublicKey) {
	r = r.mended()
	for _, name := range slices.Sorted(maps.Keys(r)) {
		if r[name] != nil {
			keys = append(keys, r[name])
		}
	}
	slices.SortStableFunc(keys, func(a, b *signify.PublicKey) int { return cmp.Compare(a.Fingerprint(), b.Fingerprint()) })
	return slices.CompactFunc(keys, isSame)
}

func isSame(a, b *signify.PublicKey) bool {
	return a != nil && b != nil && a.Fingerprint() == b.Fingerprint()
}

// NameOf returns the file in which readers find a key of the ring.
func (r Ring) NameOf(key *signify.PublicKey) string {
	if isSame(r[CurrentName], key) {
		return CurrentName
	}
	return KeptName(key)
}

// Joined returns the ring that a mirror should have, given its origin's and the key that
// its operator gives, which may be nil. An origin never changes a mirror's current key,
// unless that is lost.
func (r Ring) Joined(origin Ring, given *signify.PublicKey) Ring {
	joined := r.mended()
	current := cmp.Or(joined[CurrentName], origin.mended()[CurrentName])
	if _, isThere := r[CurrentName]; current == nil && isThere && len(r.Keys()) == 1 {
		current = r.Keys()[0]
	}
	if current != nil {
		joined[CurrentName] = current
	}
	if given != nil {
		joined[CurrentName] = given
	}
	for _, key := range slices.Concat(r.Keys(), origin.Keys(), joined.Keys()) {
		if joined[KeptName(key)] == nil {
			joined[KeptName(key)] = key
		}
	}
	return joined
}

// Write gives a mirror that has the ring r the files of a Joined one, and reports whether
// there were any. The current key is replaced only after it is kept.
func (r Ring) Write(ctx context.Context, b storage.Bucket, joined Ring) (wrote bool, _ error) {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(joined)), func(name string) bool { return name == CurrentName })
	for _, name := range append(names, CurrentName) {
		key := joined[name]
		if key == nil || r[name] != nil && bytes.Equal(r[name].File(), key.File()) {
			continue
		}
		if err := b.Replace(ctx, name, buckets.Bytes(key.File())); err != nil {
			return wrote, err
		}
		wrote = true
	}
	return wrote, nil
}
