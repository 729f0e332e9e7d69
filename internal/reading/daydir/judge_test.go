package daydir

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/format/sums"
	"rpkispool/storage"
)

const key = daytest.Key("spool")

var (
	older   = daytest.Edition{Tag: "older", Hours: 1, Key: key}
	edition = daytest.Edition{Tag: "newer", Hours: 2, Key: key}
)

type memory = buckettest.Memory

func trusting(t *testing.T, isRequired bool, keys ...daytest.Key) Trust {
	trust := Trust{IsRequired: isRequired}
	for _, k := range keys {
		public, err := signify.ParsePublicKey(k.Public())
		if err != nil {
			t.Fatal(err)
		}
		trust.Keys = append(trust.Keys, public)
	}
	return trust
}

// summary is a verdict's state and its faulty files, such as "damaged SHA256".
func summary(v *Verdict) string {
	words := []string{string(v.State)}
	for _, f := range v.Faults {
		words = append(words, strings.TrimPrefix(strings.TrimSuffix(f.Name, ".tar.zst"), "20260301-"))
	}
	slices.Sort(words[1:])
	return strings.Join(words, " ")
}

func judge(t *testing.T, b storage.Bucket, opts Options) *Verdict {
	return Of(b, daytest.Day).Judge(t.Context(), opts)
}

func TestEachKindOfDayGetsItsVerdictAtEachDepth(t *testing.T) {
	mirror := func(b *memory) { edition.Put(t, b) }
	archive := func(b *memory) {
		edition.Put(t, b)
		older.Claim(t, b, 1)
		edition.Claim(t, b, 2)
	}
	foreign := func(b *memory) { edition.PutForeign(t, b) }
	listed := func(b *memory) {
		foreign(b)
		buckettest.Put(t, b, daytest.Sums, sums.Of([]byte(b.Data[daytest.Rpkispool]))+"  20260301-rpkispool.tar.zst\n")
	}
	put := func(key, content string) func(*memory) { return func(b *memory) { buckettest.Put(t, b, key, content) } }
	remove := func(keys ...string) func(*memory) { return func(b *memory) { b.Remove(keys...) } }
	flip := func(key string) func(*memory) { return func(b *memory) { b.Flip(key) } }
	edit := func(key, from, to string) func(*memory) {
		return func(b *memory) { buckettest.Put(t, b, key, strings.Replace(b.Data[key], from, to, 1)) }
	}
	cut := put(daytest.Rpkispool, edition.Files(t)[daytest.Rpkispool][:60])
	stage := func(b *memory) { edition.Stage(t, b, 2) }
	revert := func(b *memory) { older.Put(t, b) }
	removeAll := remove(slices.Collect(maps.Keys(edition.Files(t)))...)
	const all = "SHA256 SHA256.sig initstate report.json rpkispool"
	type steps = []func(*memory)
	for name, c := range map[string]struct {
		steps              steps
		listing, everyByte string // the latter is the same if empty
	}{
		"nothing":                          {nil, "absent", ""},
		"an archive":                       {steps{archive}, "intact", ""},
		"a mirror":                         {steps{mirror}, "intact", ""},
		"a claim alone":                    {steps{archive, removeAll}, "damaged " + all, ""},
		"a claimed signature is lost":      {steps{archive, remove(daytest.Signature)}, "damaged SHA256.sig", ""},
		"a claimed report is lost":         {steps{archive, remove(daytest.Report)}, "damaged report.json", ""},
		"rot":                              {steps{archive, flip(daytest.Initstate)}, "intact", "damaged initstate"},
		"the build before":                 {steps{archive, revert}, "damaged " + all, ""},
		"a void claim":                     {steps{archive, revert, put(daytest.Claims+"2.void.json", "{}")}, "intact", ""},
		"a rebuild closed as refused":      {steps{archive, revert, stage, put(daytest.Claims+"2.done.json", "{}")}, "intact", ""},
		"a rebuild that has not begun":     {steps{archive, revert, stage}, "intact", ""},
		"a rebuild before its report":      {steps{archive, stage, remove(daytest.Report)}, "under-way report.json", ""},
		"a first build before any file":    {steps{archive, stage, removeAll}, "under-way", ""},
		"a damaged claim":                  {steps{archive, put(daytest.Claims+"2.json", "{")}, "damaged " + daytest.Claims + "2.json", ""},
		"a claim with a wrong size":        {steps{archive, edit(daytest.Claims+"2.json", `"size":`, `"size":1`)}, "damaged " + daytest.Claims + "2.json", ""},
		"another tool's list is garbled":   {steps{listed, edit(daytest.Sums, "\n", "\nf00 initstate\n")}, "damaged SHA256", ""},
		"another tool's list misnames":     {steps{listed, edit(daytest.Sums, "spool", "spoom")}, "intact", "damaged SHA256"},
		"a claim of a later release":       {steps{archive, put(daytest.Claims+"2.json", `{"version": 2}`)}, "unknown", ""},
		"a copy before its report":         {steps{mirror, remove(daytest.Report)}, "under-way report.json", ""},
		"a mirror's archive is cut":        {steps{mirror, cut}, "damaged rpkispool", ""},
		"a mirror's SHA256 is lost":        {steps{mirror, remove(daytest.Sums)}, "damaged SHA256", ""},
		"a mirror's signature is lost":     {steps{mirror, remove(daytest.Signature)}, "intact", ""},
		"only its signature tells":         {steps{mirror, remove(daytest.Sums, daytest.Report)}, "damaged SHA256 report.json", ""},
		"another tool's":                   {steps{foreign}, "intact", ""},
		"another tool's, half uploaded":    {steps{foreign, cut}, "intact", "damaged rpkispool"},
		"another tool's, empty":            {steps{foreign, put(daytest.Rpkispool, "")}, "damaged rpkispool", ""},
		"another tool's, listed and lost":  {steps{listed, remove(daytest.Rpkispool)}, "damaged rpkispool", ""},
		"another tool's, listed, and rot":  {steps{listed, flip(daytest.Rpkispool)}, "intact", "damaged rpkispool"},
		"another tool's, past every limit": {steps{foreign, put(daytest.Rpkispool, "\x28\xb5\x2f\xfd\x00\xa8\x01\x00\x00")}, "intact", "unknown"},
	} {
		b := buckettest.NewMemory()
		for _, step := range c.steps {
			step(b)
		}
		for depth, want := range map[Depth]string{Listing: c.listing, EveryByte: cmp.Or(c.everyByte, c.listing)} {
			v := judge(t, b, Options{Depth: depth})
			if got := summary(v); got != want || (v.Err() != nil) != (v.State == Damaged || v.State == Unknown) {
				t.Errorf("%s, at depth %d: got %q and %v, want %q", name, depth, got, v.Err(), want)
			}
		}
	}
}

func TestDamageToAnyByteOfAMirrorsDayIsBlamedOnItsOwnFile(t *testing.T) {
	unsigned := daytest.Edition{Tag: "unsigned", Hours: 1}
	for e, trust := range map[daytest.Edition]Trust{edition: trusting(t, false, key), unsigned: {}} {
		b := buckettest.NewMemory()
		e.Put(t, b)
		for key, sound := range e.Files(t) {
			first := 0
			if key == daytest.Signature { // Nothing checks its comment.
				first = strings.Index(sound, "\n") + 1
			}
			for i := first; i < len(sound); i += testenv.Rounds(7, 1) {
				changed := []byte(sound)
				changed[i] ^= 1 << (i % 8)
				b.Data[key] = string(changed)
				v := judge(t, b, Options{Depth: EveryByte, Trust: trust})
				if v.State != Damaged || len(v.Faults) != 1 || v.Faults[0].Name != path.Base(key) {
					// Base64 ignores the last bits of a signature.
					if key != daytest.Signature || sound[i+1] != '=' {
						t.Fatalf("with byte %d of %s changed, got %q", i, key, summary(v))
					}
				}
			}
			b.Data[key] = sound
		}
	}
}

func TestAKeyThatIsGivenMustHaveSignedTheDay(t *testing.T) {
	unsigned := daytest.Edition{Tag: "unsigned"}
	for name, c := range map[string]struct {
		daytest.Edition
		isClaimed bool
		trust     Trust
		want      string
	}{
		"one of two keys":          {edition, false, trusting(t, true, "other", key), "intact"},
		"another key":              {edition, false, trusting(t, true, "other"), "damaged SHA256.sig"},
		"another key, only known":  {edition, false, trusting(t, false, "other"), "intact"},
		"another key, and a claim": {edition, true, trusting(t, true, "other"), "unknown"},
		"no signature":             {unsigned, false, trusting(t, true, key), "damaged SHA256.sig"},
		"a claim without one":      {unsigned, true, trusting(t, true, key), "intact"},
	} {
		b := buckettest.NewMemory()
		c.Put(t, b)
		if c.isClaimed {
			c.Claim(t, b, 1)
		}
		if got := summary(judge(t, b, Options{Trust: c.trust})); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAFailureOfAnyCallGivesUnknown(t *testing.T) {
	b := buckettest.NewMemory()
	edition.Put(t, b)
	edition.Claim(t, b, 1)
	for _, failure := range []error{buckettest.ErrInjected, fs.ErrPermission} {
		for at := 1; ; at++ {
			calls, failedKey := 0, ""
			v := judge(t, buckettest.Failing(b, failure, func(_, key string) bool {
				if calls++; calls == at {
					failedKey = key
				}
				return calls == at
			}), Options{Depth: EveryByte})
			if calls < at {
				break
			}
			isHidden := errors.Is(failure, fs.ErrPermission) && strings.HasPrefix(failedKey, ClaimsPrefix)
			if isHidden && (v.State != Intact || v.Hidden == nil) || !isHidden && (v.State != Unknown || !errors.Is(v.Err(), failure)) {
				t.Errorf("with %v for %s, got %q", failure, failedKey, summary(v))
			}
		}
	}
}

func TestADayThatIsReplacedWhileItIsJudgedIsNotCalledDamaged(t *testing.T) {
	for at := 1; ; at++ {
		b, calls := buckettest.NewMemory(), 0
		older.Put(t, b)
		older.Claim(t, b, 1)
		v := judge(t, buckettest.Hooked(b, func(_, _ string, do func() error) error {
			if calls++; calls == at {
				edition.Put(t, b)
				edition.Claim(t, b, 2)
			}
			return do()
		}), Options{Depth: EveryByte})
		if v.State != Intact {
			t.Errorf("with a rebuild before call %d, got %q", at, summary(v))
		}
		if calls < at {
			break
		}
	}
}
