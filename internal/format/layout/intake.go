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

// ErrStray is ParseInput's error for a key that is plainly not meant as input.
var ErrStray = errors.New("not an intake file")

var (
	inputName = regexp.MustCompile(`^(\d{8})(T\d\d)?-([^.]*)(?:\.(snapshot|\d{1,9}))?\.tar(?:\.zst|\.gz)?$`)
	tarLike   = regexp.MustCompile(`(?i)\.(tar|tgz|tzst|tbz2?|txz|zst|zstd|gz|bz2|xz|zip)$|^\d{8}(T\d\d)?[-_][a-z0-9]+(\.snapshot)?$|\.tar\.(lz4|lzma|lz|z|br)$`)
)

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

// ParseInput reads the key of an intake file. An error other than ErrStray
// means that the key looks like misnamed input, and says what is wrong.
func ParseInput(key string) (Input, error) {
	dir, name := path.Split(key)
	if strings.HasPrefix(name, ".") || !tarLike.MatchString(name) || isArchiveName(name) {
		return Input{}, ErrStray
	}
	m := inputName.FindStringSubmatch(name)
	if m == nil || (m[2] == "") != (m[4] == "snapshot") {
		return Input{}, errors.New("the name is neither YYYYMMDDTHH-NODE[.PART].tar[.zst|.gz] nor YYYYMMDD-NODE.snapshot.tar[.zst|.gz]")
	}
	in := Input{Node: m[3], Snapshot: m[2] == ""}
	if err := CheckNode(in.Node); err != nil {
		return Input{}, err
	}
	var err error
	if in.Time, err = time.Parse("20060102T15"[:len(m[1]+m[2])], m[1]+m[2]); err != nil {
		return Input{}, fmt.Errorf("%s is no date or hour", m[1]+m[2])
	}
	if dir != Dir(in.Time) {
		return Input{}, fmt.Errorf("a file of this name belongs in %s", Dir(in.Time))
	}
	if !in.Snapshot && m[4] != "" {
		in.Part, err = strconv.Atoi(m[4])
	}
	return in, err
}

func isArchiveName(name string) bool {
	return strings.HasSuffix(name, "-"+Initstate+".tar.zst") || strings.HasSuffix(name, "-"+Rpkispool+".tar.zst")
}

// Feeds reports whether a build of day reads the input: the day's own files,
// and the last hour of the day before, whose runs may have ended after midnight.
func (in Input) Feeds(day time.Time) bool {
	return Day(in.Time).Equal(day) || !in.Snapshot && in.Time.Add(time.Hour).Equal(day)
}
