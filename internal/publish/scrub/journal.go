package scrub

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"syscall"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

// JournalKey is the journal's place in the store that it is about.
const JournalKey = ".rpkispool-scrub.json"

const journalVersion = 1

// A journal says when each day was last read, and what was found. It lets a run go on where
// the last one ended, and keeps a finding until the day is seen to be sound.
type journal struct {
	place   storage.Bucket
	key     string
	entries map[string]entry // by date
	changed map[string]bool  // by this run
}

type journalFile struct {
	Version int              `json:"version"`
	Days    map[string]entry `json:"days"`
}

type entry struct {
	FirstSeen time.Time `json:"first_seen"`
	LastRead  time.Time `json:"last_read,omitzero"`
	Damaged   []string  `json:"damaged,omitempty"` // names of files
	Held      held      `json:"held,omitzero"`
}

// held is what a day without a claim had when it was last intact. If such a day loses its
// record or its signature too, nothing else shows the loss.
type held struct {
	Names []string `json:"names"`
	Sums  string   `json:"sums,omitempty"` // the hash of SHA256, which tells its build from another
}

func (e entry) equal(other entry) bool {
	return e.FirstSeen.Equal(other.FirstSeen) && e.LastRead.Equal(other.LastRead) && slices.Equal(e.Damaged, other.Damaged) &&
		slices.Equal(e.Held.Names, other.Held.Names) && e.Held.Sums == other.Held.Sums
}

// unreadSince returns the time up to which the day is known to be as the entry says.
func (e entry) unreadSince() time.Time {
	if e.LastRead.IsZero() {
		return e.FirstSeen
	}
	return e.LastRead
}

var errBadJournal = errors.New("it is no journal")

func readJournal(ctx context.Context, b storage.Bucket, key string) (map[string]entry, error) {
	entries := map[string]entry{}
	data, err := buckets.ReadAll(ctx, b, key)
	if errors.Is(err, fs.ErrNotExist) {
		return entries, nil
	}
	if err != nil {
		return entries, err
	}
	var f journalFile
	err = json.Unmarshal(data, &f)
	switch {
	case f.Version > journalVersion:
		return entries, fmt.Errorf("%s has version %d, and this release reads %d", buckets.Name(b, key), f.Version, journalVersion)
	case err != nil, f.Version != journalVersion:
		return entries, fmt.Errorf("%s: %w", buckets.Name(b, key), errBadJournal)
	}
	maps.Copy(entries, f.Days)
	return entries, nil
}

// openJournal takes the place that the job names, or else the store, or else the spare place.
func (j *Job) openJournal(ctx context.Context) (*journal, error) {
	if j.Journal != nil {
		return j.loadJournal(ctx, j.Journal, keyApart(j.Store))
	}
	if !buckets.IsWeb(j.Store) {
		own, err := j.loadJournal(ctx, j.Store, JournalKey)
		// A write-once store refuses only the second write.
		for range 2 {
			if err == nil {
				err = own.save(ctx)
			}
		}
		if own != nil && !isRefusal(err) { // A full store can still be read. The next save reports it.
			return own, nil
		}
		if !isRefusal(err) {
			return nil, err
		}
	}
	if j.Spare == nil {
		return &journal{entries: map[string]entry{}, changed: map[string]bool{}}, nil
	}
	key := keyApart(j.Store)
	j.Log.Info("the store takes no journal, so it is kept on this machine; see --journal", "file", buckets.Name(j.Spare, key))
	return j.loadJournal(ctx, j.Spare, key)
}

func isRefusal(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EROFS)
}

// keyApart returns the key of a store's journal in another place, which may serve many.
func keyApart(store storage.Bucket) string {
	const digits = 16
	return "rpkispool-scrub-" + sums.Of([]byte(buckets.AbsoluteName(store)))[:digits] + ".json"
}

func (j *Job) loadJournal(ctx context.Context, place storage.Bucket, key string) (*journal, error) {
	entries, err := readJournal(ctx, place, key)
	if errors.Is(err, errBadJournal) {
		j.Log.Warn("starting the cycle afresh", "cause", err)
	} else if err != nil {
		return nil, err
	}
	return &journal{place, key, entries, map[string]bool{}}, nil
}

func dateKey(day time.Time) string { return day.Format(time.DateOnly) }

func (l *journal) entry(day time.Time) (entry, bool) {
	e, ok := l.entries[dateKey(day)]
	return e, ok
}

func (l *journal) set(day time.Time, e entry) {
	l.entries[dateKey(day)] = e
	l.changed[dateKey(day)] = true
}

func (l *journal) forget(day time.Time) {
	delete(l.entries, dateKey(day))
	l.changed[dateKey(day)] = true
}

func (l *journal) days() (days []time.Time) {
	for key := range l.entries {
		if day, err := time.Parse(time.DateOnly, key); err == nil {
			days = append(days, day)
		}
	}
	return days
}

var errNoPlace = errors.New("the store takes none, and this user has no cache directory")

// save writes what this run has changed over what the file has now, since another scrub
// may have found something meanwhile.
func (l *journal) save(ctx context.Context) error {
	if l.place == nil {
		return errNoPlace
	}
	entries, err := readJournal(ctx, l.place, l.key)
	if err != nil && !errors.Is(err, errBadJournal) {
		return err
	}
	for key := range l.changed {
		delete(entries, key)
		if e, ok := l.entries[key]; ok {
			entries[key] = e
		}
	}
	data, err := json.Marshal(journalFile{journalVersion, entries})
	if err != nil {
		return err
	}
	if err := l.place.Replace(ctx, l.key, buckets.Bytes(append(data, '\n'))); err != nil {
		return err
	}
	l.entries = entries
	clear(l.changed)
	return nil
}

// DaysWithDamagedTables returns those in which the store's last scrub has found any.
func DaysWithDamagedTables(ctx context.Context, store storage.Bucket) (days []time.Time, _ error) {
	entries, err := readJournal(ctx, store, JournalKey)
	if errors.Is(err, errBadJournal) { // The next scrub replaces it.
		return nil, nil
	}
	l := journal{entries: entries}
	for _, day := range l.days() {
		if e, _ := l.entry(day); slices.ContainsFunc(e.Damaged, isTable) {
			days = append(days, day)
		}
	}
	return days, err
}

func isTable(name string) bool { return path.Ext(name) == ".parquet" }
