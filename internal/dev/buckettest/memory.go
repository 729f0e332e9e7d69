package buckettest

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"rpkispool/storage"
)

// A Memory is a bucket fast enough to try thousands of interleavings in. A test may use
// its fields while no call is under way. A change to Data alone is rot: the object keeps
// its size and version.
type Memory struct {
	Data    map[string]string
	Objects map[string]storage.Object
	Writes  int64

	mu sync.Mutex
}

// NewMemory returns an empty bucket.
func NewMemory() *Memory {
	return &Memory{Data: map[string]string{}, Objects: map[string]storage.Object{}}
}

// Flip changes a bit in the middle of an object, as a failing disk would.
func (m *Memory) Flip(key string) {
	data := []byte(m.Data[key])
	data[len(data)/2] ^= 1
	m.Data[key] = string(data)
}

// Remove deletes objects.
func (m *Memory) Remove(keys ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, key := range keys {
		delete(m.Data, key)
		delete(m.Objects, key)
	}
}

func (m *Memory) String() string { return fmt.Sprintf("memory-%p", m) }

// List implements storage.Bucket.
func (m *Memory) List(_ context.Context, prefix string) (objects []storage.Object, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var keys []string
	for key := range maps.Keys(m.Objects) {
		if strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys {
		objects = append(objects, m.Objects[key])
	}
	return objects, nil
}

// Stat implements storage.Bucket.
func (m *Memory) Stat(_ context.Context, key string) (storage.Object, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if o, ok := m.Objects[key]; ok {
		return o, nil
	}
	return storage.Object{}, fs.ErrNotExist
}

// Open implements storage.Bucket.
func (m *Memory) Open(ctx context.Context, key string) (io.ReadCloser, error) {
	body, _, err := m.OpenRange(ctx, key, 0, -1)
	return body, err
}

// OpenRange implements storage.RangeReader.
func (m *Memory) OpenRange(_ context.Context, key string, offset, length int64) (io.ReadCloser, storage.Object, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	data, ok := m.Data[key]
	if !ok {
		return nil, storage.Object{}, fs.ErrNotExist
	}
	size := int64(len(data))
	if offset < 0 {
		offset = max(size+offset, 0)
		length = -1
	}
	data = data[min(offset, size):]
	if length >= 0 {
		data = data[:min(length, int64(len(data)))]
	}
	return io.NopCloser(strings.NewReader(data)), m.Objects[key], nil
}

// put fails with unmet if that is set and the key is not at the given version.
func (m *Memory) put(key string, body *io.SectionReader, version string, unmet error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if unmet != nil && m.Objects[key].Version != version {
		return unmet
	}
	data, err := io.ReadAll(io.NewSectionReader(body, 0, body.Size()))
	if err != nil {
		return err
	}
	m.Writes++
	m.Data[key] = string(data)
	m.Objects[key] = storage.Object{Key: key, Size: body.Size(), ModTime: time.Now(), Version: fmt.Sprint(m.Writes)}
	return nil
}

// Create implements storage.Bucket.
func (m *Memory) Create(_ context.Context, key string, body *io.SectionReader) error {
	return m.put(key, body, "", fs.ErrExist)
}

// Replace implements storage.Bucket.
func (m *Memory) Replace(_ context.Context, key string, body *io.SectionReader) error {
	return m.put(key, body, "", nil)
}

// Swap implements storage.Bucket.
func (m *Memory) Swap(_ context.Context, old storage.Object, body *io.SectionReader) error {
	return m.put(old.Key, body, old.Version, storage.ErrChanged)
}

// Delete implements storage.Bucket.
func (m *Memory) Delete(_ context.Context, key string) error {
	m.Remove(key)
	return nil
}
