package commit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/publish/daydir"
	"rpkispool/storage"
)

const (
	claimsPrefix = ".claims/"
	claimVersion = 1
)

// A claim pins the bytes of one edition of a day.
type claim struct {
	Version int    `json:"version"`
	Rebuild bool   `json:"rebuild"`
	Files   []file `json:"files"`
	// To names the day's store, in a claim that lies in another.
	To string `json:"to,omitempty"`
}

var (
	ledgerKey = regexp.MustCompile(`^\.claims/(\d{8})/([1-9]\d{0,8})\.(json|done\.json|[0-9a-f]{64})$`)
	hexSum    = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// A ledgerDir is where a day's claims and staged files lie.
type ledgerDir struct {
	daydir.Dir
	store storage.Bucket
	apart bool // The store is not the day's own.
}

// ledgerIn takes a nil store for the day's own.
func ledgerIn(store storage.Bucket, s daydir.Dir) ledgerDir {
	if store == nil {
		return ledgerDir{s, s.Bucket, false}
	}
	return ledgerDir{s, store, true}
}

// destination returns the To of a claim.
func (s ledgerDir) destination() string {
	if !s.apart {
		return ""
	}
	name := s.Bucket.String()
	if abs, err := filepath.Abs(name); err == nil && !strings.Contains(name, "://") {
		return abs
	}
	return name
}

// A ledger is the listing of a day's claims and staged files.
type ledger struct {
	ledgerDir
	newest int // This is the highest claim's number, or 0.
	done   int // This is the highest number of a claim that is closed, or 0.
	staged []stagedFile
}

type stagedFile struct {
	storage.Object
	edition int
	sum     string
}

func (s ledgerDir) claimsDir() string { return claimsPrefix + s.Day.UTC().Format("20060102/") }

func (s ledgerDir) claimKey(n int) string { return s.claimsDir() + strconv.Itoa(n) + ".json" }

func (s ledgerDir) doneKey(n int) string { return s.claimsDir() + strconv.Itoa(n) + ".done.json" }

func (s ledgerDir) stagedKey(n int, f file) string {
	return s.claimsDir() + strconv.Itoa(n) + "." + f.SHA256
}

// readLedgers lists the ledgers under prefix, in order of their days.
func readLedgers(ctx context.Context, store storage.Bucket, prefix string) ([]ledger, error) {
	objects, err := store.List(ctx, prefix)
	var ledgers []ledger
	for _, o := range objects {
		m := ledgerKey.FindStringSubmatch(o.Key)
		if m == nil {
			continue
		}
		day, err := time.Parse("20060102", m[1])
		if err != nil {
			continue
		}
		if len(ledgers) == 0 || !ledgers[len(ledgers)-1].Day.Equal(day) {
			ledgers = append(ledgers, ledger{ledgerDir: ledgerIn(nil, daydir.Of(store, day))})
		}
		l := &ledgers[len(ledgers)-1]
		switch n, _ := strconv.Atoi(m[2]); m[3] {
		case "json":
			l.newest = max(l.newest, n)
		case "done.json":
			l.done = max(l.done, n)
		default:
			l.staged = append(l.staged, stagedFile{o, n, m[3]})
		}
	}
	return ledgers, err
}

func (s ledgerDir) ledger(ctx context.Context) (ledger, error) {
	ledgers, err := readLedgers(ctx, s.store, s.claimsDir())
	if len(ledgers) == 0 {
		return ledger{ledgerDir: s}, err
	}
	ledgers[0].ledgerDir = s
	return ledgers[0], err
}

// pending reports whether the newest claim may still need finishing.
func (l ledger) pending() bool { return l.hasStaged() && !l.closed() }

// closed reports whether the newest claim is settled, though its files may remain.
func (l ledger) closed() bool { return l.newest > 0 && l.done == l.newest }

func (l ledger) hasStaged() bool {
	return slices.ContainsFunc(l.staged, func(f stagedFile) bool { return f.edition == l.newest })
}

func (s ledgerDir) readClaim(ctx context.Context, n int) (claim, error) {
	data, err := buckets.ReadAll(ctx, s.store, s.claimKey(n))
	if err != nil {
		return claim{}, err
	}
	var c claim
	err = json.Unmarshal(data, &c)
	if err == nil {
		err = s.checkClaim(c)
	}
	if err != nil {
		return claim{}, fmt.Errorf("claim %s: %w", buckets.Name(s.store, s.claimKey(n)), err)
	}
	return c, nil
}

func (s ledgerDir) checkClaim(c claim) error {
	if c.Version != claimVersion {
		return fmt.Errorf("version %d is not known to this release, which reads %d", c.Version, claimVersion)
	}
	for _, f := range c.Files {
		if !slices.Contains(s.Names(), f.Name) || !hexSum.MatchString(f.SHA256) {
			return fmt.Errorf("%q with hash %q is no file of this day", f.Name, f.SHA256)
		}
	}
	if c.file(s.Report()).Name == "" {
		return errors.New("it lists no report")
	}
	return nil
}

// file returns the zero file for a name that the claim lacks.
func (c claim) file(name string) file {
	if i := slices.IndexFunc(c.Files, func(f file) bool { return f.Name == name }); i >= 0 {
		return c.Files[i]
	}
	return file{}
}

// ours reports whether a build of this day ever staged a file with this hash.
func (l ledger) ours(ctx context.Context, name, sum string) (bool, error) {
	if slices.ContainsFunc(l.staged, func(f stagedFile) bool { return f.sum == sum }) {
		return true, nil
	}
	for n := l.newest; n > 0; n-- {
		c, err := l.readClaim(ctx, n)
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		if err != nil || c.file(name).SHA256 == sum {
			return err == nil, err
		}
	}
	return false, nil
}

// abandonedAfter is the age at which files that were staged and never claimed
// are taken to be those of a dead build.
const abandonedAfter = 24 * time.Hour

// garbage returns the staged files that nobody needs once the newest claim is
// settled.
func (l ledger) garbage(now time.Time) []stagedFile {
	return slices.DeleteFunc(slices.Clone(l.staged), func(f stagedFile) bool {
		return f.edition > l.newest && now.Sub(f.ModTime) < abandonedAfter
	})
}
