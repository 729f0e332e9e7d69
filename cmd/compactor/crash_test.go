package main

import (
	"bufio"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/dev/testenv"
)

// startUntil starts the process and returns once it has logged a message,
// or has ended.
func (p *process) startUntil(message string) {
	p.t.Helper()
	r, w, err := os.Pipe()
	noError(p.t, err)
	p.t.Cleanup(func() { _ = r.Close() })
	p.Stderr = w
	noError(p.t, p.Start())
	noError(p.t, w.Close())
	for lines := bufio.NewScanner(r); lines.Scan(); {
		if strings.Contains(lines.Text(), message) {
			return
		}
	}
}

func TestKilledAtRandomMomentsTheNextRunFinishesUnaided(t *testing.T) {
	killsInEachStore := testenv.Rounds(3, 20)
	seed := testenv.Seed(t)
	midway := 0
	full, partial := writeIntake(t, march1), writeIntake(t, march1)
	withhold(t, partial)
	eachArchive(t, func(t *testing.T, fresh func() (string, []string)) {
		scratch := t.TempDir()
		t.Setenv("RPKISPOOL_SCRATCH", scratch)
		var editions []map[string]string
		// Publishing is a small part of a run, and the part that matters here. So
		// most kills are timed from its log line.
		marks, spans := []string{"building", "uploading"}, map[string]time.Duration{}
		for i, intake := range []string{partial, full} {
			out, flags := fresh()
			p := runMarch1(t, intake, out, flags...)
			p.startUntil(marks[i])
			start := time.Now()
			p.exits(0)
			spans[marks[i]] = time.Since(start)
			editions = append(editions, buckettest.Contents(t, storetest.Open(t, out), march1Dir))
		}
		// The seed fixes how far into its span each kill comes.
		random, shares := testenv.NewRandom(seed), make([]float64, killsInEachStore)
		for i := range shares {
			shares[i] = random.Float64()
		}
		for kills := 0; kills < killsInEachStore; {
			out, flags := fresh()
			b, p := storetest.Open(t, out), runMarch1(t, partial, out, flags...)
			if kills%2 == 1 {
				for key, content := range editions[0] {
					buckettest.Put(t, b, key, content)
				}
				p = runMarch1(t, full, out, append(flags, "--rebuild")...)
			}
			mark := marks[min(kills%3, 1)]
			p.startUntil(mark)
			time.Sleep(time.Duration(shares[kills] * float64(spans[mark])))
			if _ = p.Process.Kill(); p.Wait() == nil {
				spans[mark] = spans[mark] * 3 / 4
				continue
			}
			kills++
			if wholeDay(t, b, march1) == nil && buckettest.Keys(t, b, "") != nil {
				midway++
			}
			for key, content := range buckettest.Contents(t, b, march1Dir) {
				if content != editions[0][key] && content != editions[1][key] {
					t.Fatalf("%s is of neither edition", key)
				}
			}
			runMarch1(t, full, out, flags...).exits(0)
			if got := buckettest.Contents(t, b, march1Dir); !maps.Equal(got, editions[0]) && !maps.Equal(got, editions[1]) {
				t.Fatalf("the next run left %q", buckettest.Keys(t, b, ""))
			}
			wantEmptyDir(t, scratch)
			if left, _ := filepath.Glob(filepath.Join(out, march1Dir, ".*")); left != nil {
				t.Errorf("temporary files are left: %q", left)
			}
		}
	})
	if t.Logf("%d kills left the day half published", midway); midway == 0 && killsInEachStore >= 10 {
		t.Error("the test missed its mark")
	}
}

func TestTwoBuildsRaceWhileLateInputArrives(t *testing.T) {
	eachArchive(t, func(t *testing.T, fresh func() (string, []string)) {
		for range testenv.Rounds(1, 2) {
			intake, scratch := writeIntake(t, march1), t.TempDir()
			out, flags := fresh()
			flags = append(flags, "--scratch", scratch)
			deliver := withhold(t, intake)
			early, late := runMarch1(t, intake, out, flags...), runMarch1(t, intake, out, flags...)
			early.startUntil("uploading")
			noError(t, early.Process.Signal(syscall.SIGSTOP))
			deliver()
			// The early one may have been stopped with a directory locked.
			resume := time.AfterFunc(5*time.Second, func() { _ = early.Process.Signal(syscall.SIGCONT) })
			late.startUntil("uploading")
			resume.Reset(0)
			early.exits(0)
			b := storetest.Open(t, out)
			first := buckettest.Contents(t, b, march1Dir)
			late.exits(0)
			if wholeDay(t, b, march1) == nil || !maps.Equal(first, buckettest.Contents(t, b, march1Dir)) {
				t.Error("the day is not published, or changed afterwards")
			}
			wantEmptyDir(t, scratch)
		}
	})
}

func TestSIGTERMStopsABuildThatIsStuckAndLeavesNoScratchFiles(t *testing.T) {
	s, files := storetest.S3(t), buckettest.Contents(t, storetest.Open(t, writeIntake(t, march1)), "")
	for _, stuckAt := range []string{"GET " + lateKey, "PUT 20260301-rpkispool.tar.zst"} {
		method, name, _ := strings.Cut(stuckAt, " ")
		stuck := make(chan struct{})
		var once sync.Once
		url := s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			hang := false
			if r.Method == method && strings.HasSuffix(r.URL.Path, name) {
				once.Do(func() { hang = true })
			}
			if !hang {
				next.ServeHTTP(w, r)
				return
			}
			_, _ = io.Copy(io.Discard, r.Body)
			close(stuck)
			<-r.Context().Done()
		}).NewURL()
		b, scratch := storetest.Open(t, url), t.TempDir()
		for key, content := range files {
			buckettest.Put(t, b, key, content)
		}
		p := runMarch1(t, url, url, "--scratch", scratch)
		noError(t, p.Start())
		<-stuck
		if held, _ := os.ReadDir(scratch); len(held) == 0 {
			t.Error("the build does not use --scratch")
		}
		noError(t, p.Process.Signal(syscall.SIGTERM))
		p.exits(1).logs("stopped")
		wantEmptyDir(t, scratch)
		if runMarch1(t, url, url).exits(0); wholeDay(t, b, march1) == nil {
			t.Error("the next run did not publish the day")
		}
	}
}

// inOwnMounts runs the test again in a mount namespace of its own, and reports
// whether the caller is that second run.
func inOwnMounts(t *testing.T) bool {
	const inside = "COMPACTOR_TEST_OWN_MOUNTS"
	if os.Getenv(inside) != "" {
		return true
	}
	unshare := testenv.Program(t, "unshare")
	if out, err := exec.Command(unshare, "-Urm", "true").CombinedOutput(); err != nil {
		testenv.Missing(t, "a mount namespace ("+strings.TrimSpace(string(out))+")")
	}
	cmd := exec.Command(unshare, "-Urm", os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), inside+"=1")
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

func TestFullDiskPublishesNothingPartialAndTheNextRunFinishes(t *testing.T) {
	if !inOwnMounts(t) {
		return
	}
	intake, mount := writeIntake(t, march1), testenv.Program(t, "mount")
	smallDisk := func(kib int) string {
		dir := t.TempDir()
		testenv.Run(t, mount, "-t", "tmpfs", "-o", "size="+strconv.Itoa(kib)+"k", "tmpfs", dir)
		t.Cleanup(func() { noError(t, syscall.Unmount(dir, 0)) })
		return dir
	}
	scratch, out := smallDisk(4), t.TempDir()
	runMarch1(t, intake, out, "--scratch", scratch).exits(1).logs("space")
	wantEmptyDir(t, scratch)
	wantEmptyDir(t, out)
	runMarch1(t, intake, out).exits(0)
	want := buckettest.Contents(t, storetest.Open(t, out), "")

	// The disk fills up at a later write each time.
	for kib := 4; ; kib += 12 {
		out := smallDisk(kib)
		b, p := storetest.Open(t, out), runMarch1(t, intake, out)
		if p.Run() == nil {
			t.Logf("the day fits in %d KiB", kib)
			break
		}
		if p.logs("no space left on device"); wholeDay(t, b, march1) != nil || t.Failed() {
			t.Fatalf("in %d KiB the run failed, and left %q", kib, buckettest.Keys(t, b, ""))
		}
		noError(t, filepath.WalkDir(out, func(name string, e fs.DirEntry, err error) error {
			key, _ := filepath.Rel(out, name)
			if err == nil && !e.IsDir() && !strings.HasPrefix(key, ".claims/20260301/1.") && buckettest.Get(t, b, key) != want[key] {
				t.Errorf("in %d KiB, %s is not whole", kib, key)
			}
			return err
		}))
		testenv.Run(t, mount, "-o", "remount,size=10m", "--options-mode", "ignore", "tmpfs", out)
		if runMarch1(t, intake, out).exits(0); !maps.Equal(buckettest.Contents(t, b, ""), want) {
			t.Errorf("after %d KiB, the next run left %q", kib, buckettest.Keys(t, b, ""))
		}
	}
}
