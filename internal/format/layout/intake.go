package layout

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// An Input is what the key of an intake file says.
type Input struct {
	Node     string
	Time     time.Time // the start of the hour, or of the day for a snapshot
	Part     int       // 0 where the name has none
	Snapshot bool
}

// Key returns the key of the input as a .tar.zst file.
func (in Input) Key() string {
	t := in.Time.UTC()
	switch {
	case in.Snapshot:
		return Dir(t) + t.Format("20060102-") + in.Node + ".snapshot.tar.zst"
	case in.Part > 0:
		return fmt.Sprintf("%s%s%s.%d.tar.zst", Dir(t), t.Format("20060102T15-"), in.Node, in.Part)
	}
	return Dir(t) + t.Format("20060102T15-") + in.Node + ".tar.zst"
}

// ErrStray is ParseInput's error for a key that is plainly not meant as input.
var ErrStray = errors.New("not an intake file")

// ErrUnfinished is an ErrStray for the temporary name of an input's upload.
var ErrUnfinished = fmt.Errorf("%w, but an unfinished upload of one", ErrStray)

// A MisplacedError is ParseInput's error for a sound name in the wrong directory.
type MisplacedError struct{ Dir string }

func (e *MisplacedError) Error() string { return "a file of this name belongs in " + e.Dir }

const tarExtension = `\.(?:tar(?:\.(?:zstd?|gz|gzip|xz|bz2?|bzip2))?|t[ga]z|tzstd?|txz|tbz2?|tb2|tz2)`

var (
	inputName  = regexp.MustCompile(`^(\d{8})(t\d\d)?-([^.]*)(?:\.(snapshot|\d{1,9}))?` + tarExtension + `$`)
	inputLike  = regexp.MustCompile(tarExtension + `\b|\.(zstd?|gz|bz2|xz|lz4|lzma|lz|tlz|zip|7z|cpio|ccr)$|^\d{8}(t\d\d)?[-_][a-z0-9]+(\.snapshot)?$`)
	sideFile   = regexp.MustCompile(`\.(sha\d*(sum)?|md5(sum)?|sig|asc|json|txt|html|lock|done)$`)
	unfinished = regexp.MustCompile(`(?i)\.(tmp|temp|part|partial|filepart)$`)
)

// FinishedKey returns the key that an unfinished upload is to get.
func FinishedKey(key string) string { return unfinished.ReplaceAllString(key, "") }

// IsAside reports whether a key is known to be no input, whatever it holds: it
// is hidden, or it is a published archive.
func IsAside(key string) bool { return strings.Contains("/"+key, "/.") || IsArchive(key) }

// IsArchive reports whether a key is named as a day's archive.
func IsArchive(key string) bool {
	return strings.HasSuffix(key, "-"+Initstate+".tar.zst") || strings.HasSuffix(key, "-"+Rpkispool+".tar.zst")
}

// ParseInput reads the key of an intake file, in any letter case. An error other
// than ErrStray means that the key looks like misnamed input, and says what is wrong.
func ParseInput(key string) (Input, error) {
	dir, name := path.Split(strings.ToLower(key))
	switch {
	case IsAside(key) || !inputLike.MatchString(name) || sideFile.MatchString(name):
		return Input{}, ErrStray
	case unfinished.MatchString(name):
		return Input{}, ErrUnfinished
	}
	m := inputName.FindStringSubmatch(name)
	if m == nil || (m[2] == "") != (m[4] == "snapshot") {
		return Input{}, errors.New("the name is neither YYYYMMDDTHH-NODE[.PART].tar nor YYYYMMDD-NODE.snapshot.tar, plain or with zstd, gzip, xz or bzip2")
	}
	in := Input{Node: m[3], Snapshot: m[2] == ""}
	if err := CheckNode(in.Node); err != nil {
		return Input{}, err
	}
	stamp := strings.ToUpper(m[1] + m[2])
	var err error
	in.Time, err = time.Parse("20060102T15"[:len(stamp)], stamp)
	if err != nil {
		return Input{}, fmt.Errorf("%s is no date or hour", stamp)
	}
	if dir != Dir(in.Time) {
		return Input{}, &MisplacedError{Dir(in.Time)}
	}
	if !in.Snapshot && m[4] != "" {
		in.Part, err = strconv.Atoi(m[4])
	}
	return in, err
}

// Feeds reports whether a build of day reads the input: the day's own files, and
// the hour on either side, since a run near midnight may be filed by another
// clock than the one that names it.
func (in Input) Feeds(day time.Time) bool {
	return Day(in.Time).Equal(day) || !in.Snapshot && (in.Time.Add(time.Hour).Equal(day) || in.Follows(day))
}

// Follows reports whether the input is the first hour of the day after day.
func (in Input) Follows(day time.Time) bool {
	return !in.Snapshot && in.Time.Equal(day.AddDate(0, 0, 1))
}
