package tables

import (
	"errors"
	"fmt"
	"io/fs"

	"rpkispool/internal/buckets"
	"rpkispool/internal/limits"
)

// The errors for tables that are not used, though nothing is wrong with them.
var (
	ErrNone  = errors.New("the day has no tables")
	ErrStale = errors.New("it was made from another rpkispool than the day has now")
)

var (
	errOtherInitstate = fmt.Errorf("%w, or from another initstate", ErrStale)
	errOutdated       = errors.New("the tables are of an earlier revision")
	errEdition        = errors.New("it is not the file that the runs table names")
	errNoSize         = errors.New("the tables cannot be held against the archive: " +
		"the mirror has no SHA256, and does not tell the archive's size")
)

// A FileError is a table that cannot be used.
type FileError struct {
	Name, URL string
	Err       error
}

func (e *FileError) Error() string { return e.URL + ": " + e.Err.Error() }
func (e *FileError) Unwrap() error { return e.Err }

func (s *Stored) about(kind Kind, err error) error {
	if err == nil {
		return nil
	}
	return &FileError{kind.Name(s.Date), buckets.Name(s.bucket, s.key(kind)), err}
}

// A fetchError is the store's failure, and says nothing of the file's bytes.
type fetchError struct{ error }

func (e fetchError) Unwrap() error { return e.error }

// An archiveError has kept a table from being held against its archive, and says nothing
// of the table.
type archiveError struct{ error }

func (e archiveError) Unwrap() error { return e.error }

// isAbsent reports whether an error says that a table's own file does not exist.
func isAbsent(err error) bool {
	_, ofArchive := errors.AsType[archiveError](err)
	return errors.Is(err, fs.ErrNotExist) && !ofArchive
}

// IsDamage reports whether an error of this package is the fault of a table's file, which
// is then absent, malformed or of another edition. After an outage, a limit or a lack of
// memory, nothing is known of the file, so these are never damage.
func IsDamage(err error) bool {
	if _, ofFile := errors.AsType[*FileError](err); !ofFile {
		return false
	}
	_, ofStore := errors.AsType[fetchError](err)
	_, ofArchive := errors.AsType[archiveError](err)
	_, ofLimit := errors.AsType[*limits.Error](err)
	if ofStore || ofArchive || ofLimit {
		return isAbsent(err)
	}
	return !errors.Is(err, ErrStale) && !errors.Is(err, ErrVersion)
}
