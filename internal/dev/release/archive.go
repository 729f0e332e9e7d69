package main

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"time"
)

// A member is a file at path that has a name in the archive.
type member struct{ name, path string }

// writeArchive writes a .tar.gz that holds nothing of this machine, such as an
// owner or a umask.
func writeArchive(path string, members []member, date time.Time) (err error) {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	zipped := gzip.NewWriter(f)
	tw := tar.NewWriter(zipped)
	for _, m := range members {
		if err := m.write(tw, date); err != nil {
			return err
		}
	}
	return errors.Join(tw.Close(), zipped.Close())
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
