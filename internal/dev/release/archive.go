package main

import (
	"archive/tar"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"time"
)

// A member is a file at path that has a name in the archive.
type member struct{ name, path string }

// writeArchive writes a .tar.gz that holds nothing of this machine, such as an
// owner or a umask, and returns its SHA-256.
func writeArchive(path string, members []member, date time.Time) (sum []byte, err error) {
	f, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	hash := sha256.New()
	zipped := gzip.NewWriter(io.MultiWriter(f, hash))
	tw := tar.NewWriter(zipped)
	for _, m := range members {
		if err := m.write(tw, date); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(tw.Close(), zipped.Close()); err != nil {
		return nil, err
	}
	return hash.Sum(nil), nil
}

func (m member) write(tw *tar.Writer, date time.Time) error {
	f, err := os.Open(m.path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	header := &tar.Header{Name: m.name, Size: info.Size(), Mode: 0o644, ModTime: date}
	if info.Mode()&0o100 != 0 {
		header.Mode = 0o755
	}
	if err := tw.WriteHeader(header); err != nil {
		return err
	}
	_, err = io.Copy(tw, f)
	return err
}
