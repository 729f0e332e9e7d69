package layout

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// StaticPrefix starts the name of each object in an rpkispool.
const StaticPrefix = "static/"

const hashLength = 43 // of a SHA-256 in unpadded base64url

// Base64 returns a hash as it stands under static/.
func Base64(sum [sha256.Size]byte) string { return base64.RawURLEncoding.EncodeToString(sum[:]) }

// StaticName returns "static/XX/YY/HASH" for the object with this SHA-256.
func StaticName(sum [sha256.Size]byte) string {
	h := Base64(sum)
	return StaticPrefix + h[hashLength-4:hashLength-2] + "/" + h[hashLength-2:] + "/" + h
}

// ParseStatic is the inverse of StaticName.
func ParseStatic(name string) (sum [sha256.Size]byte, ok bool) {
	if len(name) != len(StaticPrefix+"XX/YY/")+hashLength {
		return sum, false
	}
	if _, err := base64.RawURLEncoding.Decode(sum[:], []byte(name[len(name)-hashLength:])); err != nil {
		return sum, false
	}
	return sum, StaticName(sum) == name
}

// A RunFile is one file of a validator run.
type RunFile struct {
	Time time.Time
	Node string
	Ext  string // without the first dot: "ccr", "log", "json.gz"
}

// CCR is the Ext of a run's CCR.
const CCR = "ccr"

// Name returns "YYYY/MM/DD/YYYYMMDDTHHMMSSZ-NODE.EXT".
func (f RunFile) Name() string {
	return Dir(f.Time) + f.Time.UTC().Format(StampFormat) + "-" + f.Node + "." + f.Ext
}

// CheckProducedAt says why readers would object to a CCR of this name that was
// produced at the given time, or returns nil.
func (f RunFile) CheckProducedAt(at time.Time) error {
	const tolerance = time.Minute // what rpkispool-cli allows
	switch stamp := at.UTC().Format(time.RFC3339); {
	case at.Sub(f.Time).Abs() > tolerance:
		return fmt.Errorf("it was produced at %s, over a minute from the time in its name", stamp)
	case !Day(at).Equal(Day(f.Time)):
		return fmt.Errorf("it was produced at %s, on another day than its name says", stamp)
	}
	return nil
}

// ParseRunFile reads the last element of name. It is a member's final name if
// it also equals the result's Name.
func ParseRunFile(name string) (RunFile, bool) {
	stamp, rest, _ := strings.Cut(name[strings.LastIndexByte(name, '/')+1:], "-")
	node, ext, _ := strings.Cut(rest, ".")
	if len(stamp) != len(StampFormat) || ext == "" {
		return RunFile{}, false
	}
	t, err := time.Parse(StampFormat, stamp)
	if err != nil || CheckNode(node) != nil {
		return RunFile{}, false
	}
	return RunFile{Time: t, Node: node, Ext: ext}, true
}

// CheckPath says why a slash-separated path is unsafe to join to a directory,
// or returns nil. A safe path is relative and clean, without control characters.
func CheckPath(name string) error {
	for i := range len(name) {
		if c := name[i]; c < ' ' || c == 0x7f {
			return errors.New("unsafe name: it has a control character")
		}
	}
	for element := range strings.SplitSeq(name, "/") {
		switch element {
		case "..":
			return errors.New(`unsafe name: it has a ".." element`)
		case "", ".":
			return errors.New("unsafe name: it is not a clean relative path")
		}
	}
	return nil
}

// Printable returns a name from an archive as it is if that is printable ASCII,
// and else quoted, so that it cannot steer a terminal or pass for another line.
func Printable(text string) string {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' && i == 0 {
			return strconv.QuoteToASCII(text)
		}
	}
	return text
}
