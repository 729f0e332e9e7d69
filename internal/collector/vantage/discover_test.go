package vantage

import (
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/format/tarfile"
)

// A story is a site whose CCRs a test writes by hand. Its files hold text.
type story struct {
	*site
	now   time.Time
	names map[string]string // of objects, by their static names
	first refs              // of the first run
}

// newStory starts after a first run, which has taken the snapshot.
func newStory(t *testing.T) *story {
	s := &story{site: newSite(t), now: time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC), names: map[string]string{}}
	s.first = refs{s.manifest("first", "first.example/repo")}
	s.expect(s.first)
	return s
}

func (s *story) entry(name, content string) synth.Entry {
	sum := sha256.Sum256([]byte(content))
	s.names[layout.StaticName(sum)] = content
	return synth.Entry{Name: name, Sum: sum}
}

func (s *story) file(dir, name, content string) synth.Entry {
	s.put(s.Cache, dir+"/"+name, []byte(content))
	return s.entry(name, content)
}

// manifest publishes dir/ca.mft, which the story knows by label.
func (s *story) manifest(label, dir string, files ...synth.Entry) synth.ManifestRef {
	m := synth.Manifest{Time: s.now, Issuer: synth.CA{Manifest: dir + "/ca.mft"}, Files: files}
	s.put(s.Cache, m.Issuer.Manifest, m.Encode())
	s.names[layout.StaticName(m.Ref().Sum)] = label
	return m.Ref()
}

func (s *story) run(manifests []synth.ManifestRef) error {
	s.now = s.now.Add(time.Hour)
	s.put(s.Output, ccrFile, synth.CCR{ProducedAt: s.now, Manifests: manifests}.Encode())
	return s.capture()
}

// expect captures a run, and sees that it spools just these objects.
func (s *story) expect(manifests []synth.ManifestRef, want ...string) {
	s.t.Helper()
	must(s.t, s.run(manifests))
	s.flush()
	var got []string
	for _, m := range s.members(layout.Input{Node: s.Node, Time: s.now}.Key()) {
		if strings.HasPrefix(m.Name, layout.StaticPrefix) {
			got = append(got, s.names[m.Name])
		}
	}
	sameLines(s.t, got, want)
}

// note returns the last run's file with this extension, or nil.
func (s *story) note(ext string) (data []byte) {
	s.t.Helper()
	for _, key := range s.keys() {
		must(s.t, readTar(s.t.Context(), strings.NewReader(buckettest.Get(s.t, s.faults, key)), s.Limits,
			func(h tarfile.Header, content []byte) error {
				if h.Name == (layout.RunFile{Time: s.now, Node: s.Node, Ext: ext}).Name() {
					data = slices.Clone(content)
				}
				return nil
			}))
	}
	return data
}

// expectAbsent checks the last run's record. A run that lacks nothing has none.
func (s *story) expectAbsent(want ...string) {
	s.t.Helper()
	var got []string
	if data := s.note(runnote.AbsentExt); data != nil {
		absent, err := runnote.ParseAbsent(data)
		if must(s.t, err); absent.IsEmpty() {
			s.t.Error("the record is empty")
		}
		for _, o := range absent.Objects {
			got = append(got, o.Path)
		}
		for _, o := range absent.Partial {
			got = append(got, "partial "+o.Path)
		}
	}
	sameLines(s.t, got, want)
}

func (s *story) expectWarnings(n int) {
	s.t.Helper()
	if got := s.log.count("level=WARN"); got != n {
		s.t.Fatalf("%d warnings, want %d:\n%s", got, n, s.log.text)
	}
}

type refs = []synth.ManifestRef

const here, there = "a.example/repo", "b.example/repo"

func TestManifestThatLeavesAndComesBackIsNewAgain(t *testing.T) {
	s := newStory(t)
	m := s.manifest("m", here, s.file(here, "a.roa", "a"))
	s.expect(refs{m}, "m", "a")
	s.expect(refs{m})
	s.expect(nil)
	s.expect(refs{m}, "m", "a")
}

func TestObjectsAreKnownByContent(t *testing.T) {
	s := newStory(t)
	m1 := s.manifest("m1", here, s.file(here, "a.roa", "a"), s.file(here, "twin.roa", "a"))
	s.expect(refs{m1, m1}, "m1", "a")
	m2 := s.manifest("m2", there, s.file(there, "moved.roa", "a"), s.file(there, "a.roa", "b"))
	s.expect(refs{m2}, "m2", "b")
}

func TestAbsentFileIsAWarningAndIsSpooledWhenItArrives(t *testing.T) {
	s := newStory(t)
	files := []synth.Entry{s.entry("late.roa", "late"), s.entry("later.roa", "later"), s.file(here, "a.roa", "a")}
	m := s.manifest("m", here, files...)
	s.expect(refs{m}, "m", "a")
	s.expectWarnings(2)
	s.file(here, "late.roa", "another version")
	s.expect(refs{m})
	s.file(here, "late.roa", "late")
	s.expect(refs{m}, "late", "m")
	s.expectAbsent(here + "/later.roa")
	s.expect(refs{m})
	s.file(here, "later.roa", "later")
	s.expect(refs{s.manifest("m2", here, files...)}, "m2", "later")
	s.expectAbsent()
	s.expectWarnings(2)
}

func TestFileThatTheSnapshotLacksIsSpooledWhenItReturns(t *testing.T) {
	s := newStory(t)
	m := s.manifest("m", here, s.file(here, "a.roa", "a"), s.file(here, "b.roa", "b"), s.entry("c.gbr", "c"))
	s.expect(refs{m}, "m", "a", "b")
	must(t, os.Remove(filepath.Join(s.Cache, here, "a.roa")))
	s.now = s.now.AddDate(0, 0, 1)
	s.expect(refs{m})
	s.expectWarnings(1)
	s.expectAbsent(here + "/a.roa")
	s.file(here, "a.roa", "a")
	s.expect(refs{m}, "a", "m")
}

func TestUnparsableManifestIsKept(t *testing.T) {
	s := newStory(t)
	junk := s.file(here, "ca.mft", "junk")
	s.expect(refs{{Sum: junk.Sum, URIs: []string{"rsync://" + here + "/ca.mft"}}}, "junk")
	s.expectWarnings(1)
	s.expectAbsent("partial " + here + "/ca.mft")
}

func TestNoPathLeadsOutsideTheCache(t *testing.T) {
	s := newStory(t)
	outside := filepath.Dir(s.Cache)
	secret := filepath.Join(outside, "secret")
	s.put(outside, "secret", []byte("secret"))
	s.put(s.Cache, ".rrdp/secret", []byte("secret"))
	good := s.file(here, "a.roa", "a")
	must(t, os.Symlink(secret, filepath.Join(s.Cache, here, "absolute.roa")))
	must(t, os.Symlink("../../../secret", filepath.Join(s.Cache, here, "relative.roa")))
	must(t, os.Symlink("loop.roa", filepath.Join(s.Cache, here, "loop.roa")))
	must(t, syscall.Mkfifo(filepath.Join(s.Cache, here, "pipe.roa"), 0o644))
	files := []synth.Entry{good}
	for _, name := range []string{
		"../../../secret", secret, "../../.rrdp/secret", "..", ".", "", "../../../secret.roa", "a\x00b.roa",
		strings.Repeat("n", 300) + ".roa",
		"absolute.roa", "relative.roa", "loop.roa", "pipe.roa",
	} {
		files = append(files, s.entry(name, "secret"))
	}
	manifests := refs{s.manifest("m", here, files...)}
	for _, uri := range []string{
		"rsync://../secret", "rsync://" + secret, "rsync://a.example/../../secret",
		"rsync://.rrdp/secret", "file://" + secret,
	} {
		manifests = append(manifests, synth.ManifestRef{Sum: files[1].Sum, URIs: []string{uri}})
	}
	s.expect(manifests, "m", "a")
	const ofKeptTypes = 7
	s.expectWarnings(ofKeptTypes + len(manifests) - 1)

	must(t, os.Symlink(outside, filepath.Join(s.Cache, "link.example")))
	linked := synth.ManifestRef{Sum: files[1].Sum, URIs: []string{"rsync://link.example/secret"}}
	s.expect(refs{manifests[0], linked})
}

func TestManifestThatTheCacheLacksIsLookedForInLaterRuns(t *testing.T) {
	s := newStory(t)
	sound, m := s.manifest("sound", there), s.manifest("m", here, s.file(here, "a.roa", "a"))
	aside := filepath.Join(t.TempDir(), "aside")
	must(t, os.Rename(filepath.Join(s.Cache, here), aside))
	s.expect(refs{sound, m}, "sound")
	s.expect(refs{sound, m})
	s.expectAbsent(here + "/ca.mft")
	must(t, os.Rename(aside, filepath.Join(s.Cache, "b.example/elsewhere")))
	s.expect(refs{sound, m}, "m", "a")
	s.expectAbsent()

	// A new day's archives must stand alone.
	s.put(s.Cache, "b.example/elsewhere/ca.mft", []byte("the next run's"))
	s.now = s.now.AddDate(0, 0, 1)
	s.expect(refs{sound, m})
	s.expectAbsent(here + "/ca.mft")
}

func TestAManifestCannotFloodTheRecordOrTheLog(t *testing.T) {
	s := newStory(t)
	var files []synth.Entry
	for i := range 40_000 {
		files = append(files, s.entry(strconv.Itoa(i)+".roa", strconv.Itoa(i)))
	}
	s.expect(refs{s.manifest("flood", here, files...), s.manifest("m", there, s.entry("b.roa", "b"))}, "flood", "m")
	s.expectAbsent("partial "+here+"/ca.mft", there+"/b.roa")
	s.expectWarnings(100)
}

func TestRunsCarryTheTrustAnchorsOnceTheyDifferFromTheSnapshot(t *testing.T) {
	s := newStory(t)
	next := func(want ...string) {
		t.Helper()
		s.expect(s.first)
		var got []string
		if data := s.note(runnote.AnchorsExt); data != nil {
			anchors, err := runnote.ParseAnchors(data)
			must(t, err)
			for got = []string{"a file"}; len(anchors.Files) > 0; anchors.Files = anchors.Files[1:] {
				got = append(got, anchors.Files[0].Path+" "+string(anchors.Files[0].Content))
			}
		}
		sameLines(t, got, want)
	}
	next()
	s.put(s.Cache, "ta/a/ta.cer", []byte("one"))
	s.put(s.Cache, "ta/flood/large.cer", make([]byte, maxAnchorBytes))
	next("a file", "ta/a/ta.cer one")
	next("a file", "ta/a/ta.cer one")
	must(t, os.RemoveAll(s.Cache+"/ta"))
	next("a file")
	s.put(s.Cache, "ta/a/ta.cer", []byte("two"))
	s.now = s.now.AddDate(0, 0, 1)
	next("a file", "ta/a/ta.cer two")
	next()

	// The store keeps the day's first snapshot, not that of a state made anew.
	must(t, os.RemoveAll(s.State))
	s.put(s.Cache, "ta/a/ta.cer", []byte("three"))
	next("a file", "ta/a/ta.cer three")
}

func TestAManifestThatCameAsAFileComesAgainWithItsOwnFiles(t *testing.T) {
	s := newStory(t)
	child := s.manifest("child", there, s.file(there, "x.roa", "x"))
	data, err := os.ReadFile(filepath.Join(s.Cache, there, "ca.mft"))
	must(t, err)
	s.put(s.Cache, here+"/child.roa", data)
	parent := s.manifest("parent", here, synth.Entry{Name: "child.roa", Sum: child.Sum})
	s.expect(refs{parent}, "parent", "child")
	s.expect(refs{parent, child}, "child", "x")
}
