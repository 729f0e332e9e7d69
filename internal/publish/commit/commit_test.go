package commit

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/reading/daydir"
	"rpkispool/storage"
)

const key = daytest.Key("spool")

var (
	older   = daytest.Edition{Tag: "older", Hours: 1, Key: key}
	newer   = daytest.Edition{Tag: "newer", Hours: 2, Key: key}
	latest  = daytest.Edition{Tag: "latest", Hours: 3, Key: key}
	foreign = daytest.Edition{Tag: "foreign", Hours: 1}
)

func publish(t *testing.T, to storage.Bucket, e daytest.Edition, opts Options) (Outcome, error) {
	opts.Sign = e.Key.Sign
	opts.Scratch = t.TempDir()
	opts.Log = slog.New(slog.DiscardHandler)
	opts.Now = time.Now
	build := func(_ context.Context, scratch string, _ *daydir.Verdict) (made Edition, err error) {
		made.Report, made.Archives, err = e.Build(t, scratch)
		return made, err
	}
	outcome, _, err := Publish(t.Context(), daydir.Of(to, daytest.Day), opts, build)
	return outcome, err
}

func wantFiles(t *testing.T, b storage.Bucket, want map[string]string) {
	t.Helper()
	got := buckettest.Contents(t, b, daytest.Dir)
	for _, key := range slices.Sorted(maps.Keys(want)) {
		if got[key] != want[key] {
			t.Errorf("%s is %.60q, want %.60q", key, got[key], want[key])
		}
	}
	if len(got) != len(want) {
		t.Errorf("the day has %q", slices.Sorted(maps.Keys(got)))
	}
}

func foreignFiles(t *testing.T) map[string]string {
	b := buckettest.NewMemory()
	foreign.PutForeign(t, b)
	return b.Data
}

// pending leaves a claim with its staged files.
func pending(t *testing.T, b storage.Bucket, e daytest.Edition, number int) {
	e.Stage(t, b, number)
	e.Claim(t, b, number)
}

func published(t *testing.T, b storage.Bucket, e daytest.Edition, number int) {
	e.Put(t, b)
	e.Claim(t, b, number)
}

func spoilStaged(t *testing.T, b *buckettest.Memory) {
	for _, key := range buckettest.Keys(t, b, daytest.Claims) {
		if !strings.HasSuffix(key, ".json") {
			b.Flip(key)
		}
	}
}

func TestEachStateOfTheNewestClaimIsSettled(t *testing.T) {
	for name, c := range map[string]struct {
		leave       func(b *buckettest.Memory)
		isWriteOnce bool
		outcome     Outcome
		files       map[string]string
	}{
		"no claim": {
			leave: func(*buckettest.Memory) {}, outcome: Built, files: latest.Files(t),
		},
		"at rest": {
			leave: func(b *buckettest.Memory) { published(t, b, older, 1) }, outcome: Unchanged, files: older.Files(t),
		},
		"pending": {
			leave: func(b *buckettest.Memory) { pending(t, b, older, 1) }, outcome: Finished, files: older.Files(t),
		},
		"installed, and not tidied": {
			leave: func(b *buckettest.Memory) {
				pending(t, b, older, 1)
				older.Put(t, b)
			},
			outcome: Unchanged, files: older.Files(t),
		},
		"a pending rebuild": {
			leave: func(b *buckettest.Memory) {
				published(t, b, older, 1)
				pending(t, b, newer, 2)
			},
			outcome: Finished, files: newer.Files(t),
		},
		"lost before the day began": {
			leave: func(b *buckettest.Memory) {
				pending(t, b, older, 1)
				spoilStaged(t, b)
			},
			outcome: Built, files: latest.Files(t),
		},
		"a lost rebuild": {
			leave: func(b *buckettest.Memory) {
				published(t, b, older, 1)
				pending(t, b, newer, 2)
				spoilStaged(t, b)
			},
			outcome: Unchanged, files: older.Files(t),
		},
		"a refused rebuild": {
			leave: func(b *buckettest.Memory) {
				published(t, b, older, 1)
				pending(t, b, newer, 2)
			},
			isWriteOnce: true, outcome: Unchanged, files: older.Files(t),
		},
		"overtaken by a copy": {
			leave: func(b *buckettest.Memory) {
				pending(t, b, older, 1)
				newer.Put(t, b)
			},
			outcome: Unchanged, files: newer.Files(t),
		},
		"overtaken by another tool": {
			leave: func(b *buckettest.Memory) {
				pending(t, b, older, 1)
				foreign.PutForeign(t, b)
			},
			outcome: Foreign, files: foreignFiles(t),
		},
	} {
		t.Run(name, func(t *testing.T) {
			memory := buckettest.NewMemory()
			c.leave(memory)
			var b storage.Bucket = memory
			if c.isWriteOnce {
				b = buckettest.WriteOnce(b)
			}
			if outcome, err := publish(t, b, latest, Options{}); outcome != c.outcome || err != nil {
				t.Fatalf("got outcome %d and %v, want %d", outcome, err, c.outcome)
			}
			wantFiles(t, b, c.files)
			if days, err := Pending(t.Context(), b, nil); len(days) > 0 || err != nil {
				t.Errorf("%v are pending, with error %v", days, err)
			}
			writes := memory.Writes
			if _, err := publish(t, b, latest, Options{}); err != nil || memory.Writes != writes {
				t.Errorf("the next run wrote %d times, and returned %v", memory.Writes-writes, err)
			}
		})
	}
}

// writesTo returns b, and the changes that are made through it to the day's directory.
func writesTo(b storage.Bucket) (storage.Bucket, *[]string) {
	var writes []string
	return buckettest.Hooked(b, func(op, key string, do func() error) error {
		if buckettest.IsWrite(op) && strings.HasPrefix(key, daytest.Dir) {
			writes = append(writes, op+" "+key)
		}
		return do()
	}), &writes
}

func TestARebuildWithdrawsTheReportFirstAndWritesItLast(t *testing.T) {
	memory := buckettest.NewMemory()
	published(t, memory, older, 1)
	b, writes := writesTo(memory)
	if outcome, err := publish(t, b, newer, Options{Rebuild: true}); outcome != Built {
		t.Fatal(err)
	}
	want := []string{
		"Swap " + daytest.Sums, // the rehearsal
		"Delete " + daytest.Report,
		"Swap " + daytest.Sums, "Swap " + daytest.Initstate, "Swap " + daytest.Rpkispool, "Swap " + daytest.Signature,
		"Create " + daytest.Report,
	}
	if !slices.Equal(*writes, want) {
		t.Errorf("the writes are %q", *writes)
	}
}

func TestAPublicationThatDiesAtAnyFileIsFinishedWithItsOwnBytes(t *testing.T) {
	for key := range older.Files(t) {
		b := buckettest.NewMemory()
		if _, err := publish(t, buckettest.Hooked(b, buckettest.DieAt(key)), older, Options{}); !errors.Is(err, buckettest.ErrInjected) {
			t.Errorf("at %s, got %v", key, err)
		}
		if _, isThere := b.Data[daytest.Report]; isThere {
			t.Errorf("the report came before %s", key)
		}
		if outcome, err := publish(t, b, newer, Options{}); outcome != Finished {
			t.Errorf("after %s, got outcome %d and %v", key, outcome, err)
		}
		wantFiles(t, b, older.Files(t))
	}
}

func TestAScratchFileThatChangesIsNotUploaded(t *testing.T) {
	work := newWorkspace(t.TempDir(), nil)
	defer work.close()
	origin := buckettest.NewMemory()
	buckettest.Put(t, origin, "file", strings.Repeat("x", 3*guardedBlock))
	f, err := work.download(t.Context(), origin, "file", daydir.File{Name: "file"})
	if err != nil {
		t.Fatal(err)
	}
	guarded, _, _ := work.find(f.SHA256).Outer()
	if _, err := guarded.(*guardedFile).file.WriteAt([]byte("y"), 2*guardedBlock); err != nil {
		t.Fatal(err)
	}
	if err := origin.Create(t.Context(), "copy", work.body(f, "copy")); err == nil || !strings.Contains(err.Error(), "has changed") {
		t.Errorf("got %v", err)
	}
}
