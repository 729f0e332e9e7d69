package daydir

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// ClaimsPrefix is the directory of a store that has its claims and staged files.
const ClaimsPrefix = ".claims/"

// ClaimVersion is the format of a claim, and of the files that close or void one.
const ClaimVersion = 1

// ErrBadClaim is in the error for a claim whose own bytes are damaged.
var ErrBadClaim = errors.New("it is no sound claim")

// A Claim pins the bytes of one edition of a day.
type Claim struct {
	Version int   `json:"version"`
	Rebuild bool  `json:"rebuild"`
	Files   Files `json:"files"`
	// To names the day's store, in a claim that lies in another.
	To string `json:"to,omitempty"`
}

var (
	ledgerKey = regexp.MustCompile(`^\.claims/(\d{8})/([1-9]\d{0,8})\.(json|done\.json|void\.json|[0-9a-f]{64})$`)
	hexSum    = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// A Ledger is the listing of a day's claims and staged files.
type Ledger struct {
	Dir     Dir
	Store   storage.Bucket // has the claims
	IsApart bool           // Store is not the day's own
	Newest  int            // the highest claim's number, or 0
	Staged  []StagedFile

	closed, void int // the highest numbers that are so marked
}

// A StagedFile is a file of an edition, which waits beside the claims.
type StagedFile struct {
	storage.Object
	Edition int
	SHA256  string
}

// Ledger lists the day's claims in staging, or in its own store if that is nil.
func (d Dir) Ledger(ctx context.Context, staging storage.Bucket) (Ledger, error) {
	l := d.emptyLedger(staging)
	objects, err := l.Store.List(ctx, l.Prefix())
	if found := Ledgers(l.Store, objects); len(found) > 0 {
		found[0].Dir = d
		found[0].IsApart = l.IsApart
		return found[0], err
	}
	return l, err
}

func (d Dir) emptyLedger(staging storage.Bucket) Ledger {
	return Ledger{Dir: d, Store: cmp.Or(staging, d.Bucket), IsApart: staging != nil}
}

// ClaimedDay returns the day of a claim's key.
func ClaimedDay(key string) (time.Time, bool) {
	m := ledgerKey.FindStringSubmatch(key)
	if m == nil {
		return time.Time{}, false
	}
	day, err := time.Parse("20060102", m[1])
	return day, err == nil
}

// Ledgers returns those in a listing of a store, in order of their days.
func Ledgers(store storage.Bucket, objects []storage.Object) (ledgers []Ledger) {
	for _, o := range objects {
		day, ok := ClaimedDay(o.Key)
		if !ok {
			continue
		}
		if len(ledgers) == 0 || !ledgers[len(ledgers)-1].Dir.Day.Equal(day) {
			ledgers = append(ledgers, Of(store, day).emptyLedger(nil))
		}
		l := &ledgers[len(ledgers)-1]
		digits, kind, _ := strings.Cut(path.Base(o.Key), ".")
		number, _ := strconv.Atoi(digits) // The pattern allows only numbers.
		switch kind {
		case "json":
			l.Newest = max(l.Newest, number)
		case "done.json":
			l.closed = max(l.closed, number)
		case "void.json":
			l.void = max(l.void, number)
		default:
			l.Staged = append(l.Staged, StagedFile{o, number, kind})
		}
	}
	return ledgers
}

// Prefix returns the directory of the day's claims.
func (l Ledger) Prefix() string { return ClaimsPrefix + l.Dir.Day.Format("20060102/") }

func (l Ledger) key(number int, kind string) string {
	return l.Prefix() + strconv.Itoa(number) + "." + kind
}

// ClaimKey returns the key of a claim.
func (l Ledger) ClaimKey(number int) string { return l.key(number, "json") }

// StagedKey returns the key of a claim's staged file.
func (l Ledger) StagedKey(number int, f File) string { return l.key(number, f.SHA256) }

// DoneKey returns the key of the file that closes the newest claim.
func (l Ledger) DoneKey() string { return l.key(l.Newest, "done.json") }

// VoidKey returns the key of the file that voids the newest claim.
func (l Ledger) VoidKey() string { return l.key(l.Newest, "void.json") }

// Destination returns the To of a claim in this ledger.
func (l Ledger) Destination() string {
	if !l.IsApart {
		return ""
	}
	return buckets.AbsoluteName(l.Dir.Bucket)
}

// IsForAnother reports whether a claim in this ledger is for another store than the day's.
func (l Ledger) IsForAnother(c Claim) bool { return l.IsApart && c.To != "" && c.To != l.Destination() }

// IsPending reports whether the newest claim may still need finishing.
func (l Ledger) IsPending() bool { return l.HasStaged() && !l.IsClosed() }

// IsClosed reports whether the newest claim is settled, though its staged files may remain.
func (l Ledger) IsClosed() bool { return l.Newest > 0 && l.closed == l.Newest }

// IsInForce reports whether the newest claim is the day's record. One is void that was
// given up, or that a claim in another store has succeeded.
func (l Ledger) IsInForce() bool { return l.Newest > l.void }

// HasStaged reports whether some staged file of the newest claim is there.
func (l Ledger) HasStaged() bool {
	return slices.ContainsFunc(l.Staged, func(f StagedFile) bool { return f.Edition == l.Newest })
}

func (l Ledger) isSameAs(other Ledger) bool {
	return l.IsApart == other.IsApart && l.Newest == other.Newest &&
		l.IsPending() == other.IsPending() && l.IsInForce() == other.IsInForce()
}

// Read returns a claim.
func (l Ledger) Read(ctx context.Context, number int) (Claim, error) {
	data, err := buckets.ReadAll(ctx, l.Store, l.ClaimKey(number))
	if err != nil {
		return Claim{}, err
	}
	c, err := l.Dir.parseClaim(data)
	if err != nil {
		return Claim{}, fmt.Errorf("claim %s: %w", buckets.Name(l.Store, l.ClaimKey(number)), err)
	}
	return c, nil
}

func (d Dir) parseClaim(data []byte) (Claim, error) {
	var c Claim
	err := json.Unmarshal(data, &c)
	if c.Version > ClaimVersion {
		return c, fmt.Errorf("version %d is not known to this release, which reads %d", c.Version, ClaimVersion)
	}
	if err == nil {
		err = d.checkClaim(c)
	}
	if err != nil {
		return c, fmt.Errorf("%w: %w", ErrBadClaim, err)
	}
	return c, nil
}

func (d Dir) checkClaim(c Claim) error {
	if c.Version != ClaimVersion {
		return errors.New("it has no version")
	}
	for _, f := range c.Files {
		if !slices.Contains(d.Names(), f.Name) || !hexSum.MatchString(f.SHA256) {
			return fmt.Errorf("%q with hash %q is no file of this day", f.Name, f.SHA256)
		}
		if f.Size <= 0 {
			return fmt.Errorf("it has no size for %s", f.Name)
		}
	}
	if !c.Files.Has(d.Report()) {
		return errors.New("it lists no report")
	}
	if sums.Of(d.List(c.Files)) != c.Files.Hash(layout.SumsName) {
		return errors.New("its hashes disagree with each other")
	}
	return nil
}

// Knows reports whether a build of this day ever staged a file with this hash.
func (l Ledger) Knows(ctx context.Context, name, sum string) (bool, error) {
	if slices.ContainsFunc(l.Staged, func(f StagedFile) bool { return f.SHA256 == sum }) {
		return true, nil
	}
	for number := l.Newest; number > 0; number-- {
		c, err := l.Read(ctx, number)
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		if err != nil {
			return false, err
		}
		if c.Files.Hash(name) == sum {
			return true, nil
		}
	}
	return false, nil
}
