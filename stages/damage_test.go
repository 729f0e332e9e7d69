package stages

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/limits"
)

var (
	ccr1, log1 = run(7 * time.Hour)
	ccr2, log2 = run(7*time.Hour + 30*time.Minute)
	twoRuns    = []file{static(crl(1)), ccr1, log1, static(crl(2)), ccr2, log2}
)

func TestAnAbsentHourOrSnapshotIsAGapInTheReport(t *testing.T) {
	b := intake{hourKey: tarOf(t, twoRuns...)}.withSnapshot(t).build(t, Options{}).holds(layout.Rpkispool, twoRuns...).
		omits().warns()
	nodes := b.Coverage.Nodes
	if len(nodes) != 2 || nodes[0].Snapshot || nodes[0].RunsByHour != [24]int{7: 2} || !nodes[1].Snapshot ||
		nodes[1].RunsByHour != [24]int{} {
		t.Errorf("coverage: %+v", nodes)
	}
	intake{}.withSnapshot(t).build(t, Options{}).holds(layout.Rpkispool).omits().lacks("the day has no CCR")
	b = intake{hourKey: tarOf(t, twoRuns...)}.build(t, Options{}).
		lacks("no initstate", "is missing; the object is kept, and likewise 1 more")
	if len(b.Archives) != 1 {
		t.Errorf("a day without a snapshot has %d archives", len(b.Archives))
	}
}

func TestACutTarKeepsItsWholeMembers(t *testing.T) {
	whole := tarOf(t, twoRuns...)
	for n := range len(twoRuns) + 1 {
		end := len(tarOf(t, twoRuns[:n]...)) - len(tarfile.End())
		for _, cut := range [][]byte{whole[:end], whole[:end+tarfile.BlockSize+1], archivetest.Zstd(t, whole[:end])} {
			intake{hourKey: cut}.withSnapshot(t).build(t, Options{}).holds(layout.Rpkispool, twoRuns[:n]...).
				omits(hourKey + ": : the rest of the tar is left out")
		}
	}
}

func TestACorruptHeaderEndsTheTar(t *testing.T) {
	data := tarOf(t, twoRuns...)
	data[bytes.Index(data, []byte(twoRuns[3].Name))]++
	for _, data := range [][]byte{data, archivetest.Zstd(t, data), archivetest.Gzip(t, data)} {
		intake{hourKey: data}.withSnapshot(t).build(t, Options{}).holds(layout.Rpkispool, twoRuns[:3]...).
			omits("invalid tar header")
	}
}

func TestAWrongChecksumKeepsOnlyWhatVouchesForItself(t *testing.T) {
	second := archivetest.Zstd(t, tarOf(t, twoRuns[3:]...))
	second[len(second)-1]++
	intake{hourKey: append(archivetest.Zstd(t, tarOf(t, twoRuns[:3]...)), second...)}.withSnapshot(t).
		build(t, Options{}).
		holds(layout.Rpkispool, twoRuns[:4]...).
		omits("checksum does not match", ccr2.Name, log2.Name+": it came from corrupt compressed data")
}

func TestNoFlippedBitInACompressedTarChangesAMember(t *testing.T) {
	plain := tarOf(t, twoRuns...)
	file := filepath.Join(t.TempDir(), "tar")
	archivetest.WriteFile(t, file, plain)
	xz := testenv.Run(t, testenv.Program(t, "xz"), "-0c", file)
	bzip2 := testenv.Run(t, testenv.Program(t, "bzip2"), "-1c", file)
	compressed := [][]byte{archivetest.Zstd(t, plain), archivetest.Gzip(t, plain), xz, bzip2}
	for _, whole := range compressed[:testenv.Rounds(2, 4)] {
		// All the variants are parts of one hour, so a changed member is a second content.
		in := intake{hourKey: whole}.withSnapshot(t)
		for i := range whole {
			flipped := slices.Clone(whole)
			flipped[i] ^= 1 << (i % 8)
			in[layout.Input{Node: "ams1", Time: march1.Add(7 * time.Hour), Part: 1 + i}.Key()] = flipped
		}
		for _, p := range in.build(t, Options{}).holds(layout.Rpkispool, twoRuns...).Omissions {
			if p.Cause == errTwoContents.Error() {
				t.Errorf("%s gave a changed %s", p.Input, p.Member)
			}
		}
	}
}

func TestBadMembersOfAnHourAreLeftOutByName(t *testing.T) {
	changed := slices.Clone(ccr2.Data)
	changed[bytes.Index(changed, []byte("a.mft"))]++
	for phrase, bad := range map[string]file{
		"manifest state does not match its hash": {Name: ccr2.Name, Data: changed},
		"malformed CCR":                          {Name: ccr2.Name, Data: ccr2.Data[:100]},
		"the gzipped CCR is corrupt":             {Name: ccr2.Name + ".gz", Data: archivetest.Gzip(t, ccr2.Data)[:50]},
		"not the one that its static/ name says": {Name: static(crl(3)).Name, Data: crl(4).Data},
		`".." element`:                           {Name: "../x.roa", Data: crl(3).Data},
		"not a clean relative path":              {Name: "/etc/passwd", Data: crl(3).Data},
		"control character":                      {Name: log2.Name + "\n", Data: log2.Data},
		"symbolic link":                          {Name: log2.Name, Type: tar.TypeSymlink, Link: "/etc/passwd"},
		"a device":                               {Name: "null", Type: tar.TypeChar},
		"no sound file earlier":                  {Name: log2.Name, Type: tar.TypeLink, Link: "absent"},
		"that day is not built from this file":   {Name: "2026/02/27/20260227T070000Z-ams1.log", Data: log2.Data},
	} {
		t.Run(phrase, func(t *testing.T) {
			intake{hourKey: tarOf(t, bad, ccr1, log1)}.withSnapshot(t).build(t, Options{}).
				holds(layout.Rpkispool, ccr1, log1).omits(phrase).omits(hourKey + ": " + bad.Name + ": ")
		})
	}
}

func TestWhatCannotBeReadIsKeptWithAWarning(t *testing.T) {
	junk := file{Name: "rpki.example/repo/junk.roa", Data: []byte("not DER")}
	tooLate := file{Name: "rpki.example/repo/late.crl", Data: synth.CRL{Time: march1.AddDate(1000, 0, 0)}.Encode()}
	future := file{Name: ccr2.Name, Data: synth.CCR{Version: 1, ProducedAt: march1}.Encode()}
	b := intake{
		snapshotKey:                       tarOf(t, junk, tooLate),
		hourKey:                           tarOf(t, ccr1, junk, future),
		"2026/03/01/20260301T09-nyc1.tar": tarOf(t, static(junk), file{Name: "2026/03/01/20260301T090000Z-nyc1.log"}),
	}.build(t, Options{}).omits().holds(layout.Initstate, under("ams1/", junk, tooLate)...).
		warns("junk.roa: the object has no readable time",
			"late.crl: the object", "unknown version", "nyc1.log: the run has no CCR")
	want := map[string]time.Duration{
		"ams1/" + junk.Name:    0,
		"ams1/" + tooLate.Name: 0,
		static(junk).Name:      450 * time.Minute,
		future.Name:            450 * time.Minute,
	}
	for _, m := range append(b.members(layout.Initstate), b.members(layout.Rpkispool)...) {
		if after, ok := want[m.Name]; ok && m.MTime.Equal(march1.Add(after)) {
			delete(want, m.Name)
		}
	}
	if len(want) > 0 {
		t.Errorf("missing, or with other times: %v", want)
	}
}

func TestADamagedSnapshotLeavesItsNodeOut(t *testing.T) {
	whole := tarOf(t, crl(1), crl(2))
	wrongSum := archivetest.Zstd(t, whole)
	wrongSum[len(wrongSum)-1]++
	for _, data := range [][]byte{nil, whole[:len(whole)-len(tarfile.End())], wrongSum} {
		intake{snapshotKey: data}.withSnapshot(t).build(t, Options{}).
			holds(layout.Initstate, under("zur1/", crl(0))...).omits(snapshotKey + ": : the snapshot is left out")
	}
}

func TestASnapshotLosesOnlyItsBadMembersAndValidatorState(t *testing.T) {
	nested := file{Name: "h.example/a.roa", Data: bytes.Repeat([]byte("\x30\x80"), 100)}
	intake{snapshotKey: tarOf(t, nested, crl(1))}.build(t, Options{}).
		holds(layout.Initstate, under("ams1/", crl(1))...).
		omits("--max-nesting")
	members := []file{
		crl(1),
		{Name: "../up.roa"},
		{Name: "rpki.example/link.roa", Type: tar.TypeSymlink, Link: "b.crl"},
		{Name: ".rrdp/state"},
		{Name: ".rsync/link", Type: tar.TypeSymlink, Link: "x"},
		{Name: "README", Data: []byte("stray")},
	}
	intake{snapshotKey: tarOf(t, members...)}.build(t, Options{}).holds(layout.Initstate, under("ams1/", crl(1))...).
		omits("../up.roa: unsafe", "link.roa: it is a symbolic link").warns("README: a stray file")
}

func TestOneNameWithTwoContentsHasOneWinnerInAnyOrder(t *testing.T) {
	cutLog := file{Name: log1.Name, Data: log1.Data[:5]}
	short := file{Name: crl(1).Name, Data: crl(1).Data}
	long := file{
		Name: crl(1).Name,
		Data: synth.CRL{Time: march1, Revoked: []synth.Revocation{{Serial: 1, Time: march1}}}.Encode(),
	}
	for _, c := range [][4]file{{log1, cutLog, short, long}, {cutLog, log1, long, short}} {
		intake{hourKey: tarOf(t, ccr1, c[0]), "2026/03/01/20260301T07-ams1.1.tar": tarOf(t, ccr1, c[1]),
			snapshotKey: tarOf(t, c[2], c[3], c[2])}.
			build(t, Options{}).holds(layout.Rpkispool, ccr1, log1).holds(layout.Initstate, under("ams1/", long)...).
			omits(long.Name+": the name has two contents", log1.Name+": the name has two contents")
	}
}

func TestANodeHasOneWholeSnapshot(t *testing.T) {
	first := tarOf(t, crl(1), crl(2))
	intake{snapshotKey: first, snapshotKey + ".gz": archivetest.Gzip(t, tarOf(t, crl(2), crl(1))),
		snapshotKey + ".zst": tarOf(t, crl(3))}.
		build(t, Options{}).holds(layout.Initstate, under("ams1/", crl(1), crl(2))...).
		omits(".zst: : the snapshot is left out: the node has another")
}

func TestAnOutageIsNeverDamage(t *testing.T) {
	data := archivetest.Zstd(t, tarOf(t, twoRuns...))
	for _, key := range []string{hourKey, snapshotKey} {
		for name, open := range map[string]func() (io.Reader, error){
			"cannot be opened": func() (io.Reader, error) { return nil, errors.New("access denied") },
			"breaks": func() (io.Reader, error) {
				return io.MultiReader(bytes.NewReader(data[:100]), iotest.ErrReader(io.ErrUnexpectedEOF)), nil
			},
			"ends early": func() (io.Reader, error) { return bytes.NewReader(data[:100]), nil },
			"has grown": func() (io.Reader, error) {
				return bytes.NewReader(append(slices.Clone(data), data...)), nil
			},
		} {
			in := Input{Key: key, Size: int64(len(data)), Open: func(context.Context) (io.ReadCloser, error) {
				r, err := open()
				return io.NopCloser(r), err
			}}
			_, err := Build(t.Context(), []Input{in}, Options{Day: march1, Scratch: t.TempDir()})
			if err == nil || !strings.Contains(err.Error(), key) {
				t.Errorf("%s %s: %v", key, name, err)
			}
		}
	}
}

func TestInputPastALimitIsRefusedByNameAndTheRestIsPublished(t *testing.T) {
	small := Limits{
		ObjectSize:  2000,
		RunFileSize: 3000,
		NameLength:  200,
		Members:     20,
		Expanded:    100_000,
		Window:      1 << 20,
		Nesting:     12,
	}
	nested := []byte(strings.Repeat("\x30\x80", 13) + strings.Repeat("\x00\x00", 13))
	largeOnceUnzipped := archivetest.Gzip(t, make([]byte, 3001))
	var wide bytes.Buffer
	w, err := zstd.NewWriter(&wide, zstd.WithWindowSize(2<<20))
	check(t, err)
	_, err = w.Write(tarOf(t, crl(1)))
	check(t, errors.Join(err, w.Flush(), w.Close()))
	for _, c := range []struct {
		flag       string
		data       []byte
		hourlyOnly bool
	}{
		{limits.ObjectSizeFlag, tarOf(t, file{Name: "h.example/a.roa", Data: make([]byte, 2001)}), false},
		{limits.RunFileSizeFlag, tarOf(t, file{Name: log2.Name, Data: make([]byte, 3001)}), true},
		{limits.RunFileSizeFlag, tarOf(t, file{Name: ccr2.Name + ".gz", Data: largeOnceUnzipped}), true},
		{limits.NameLengthFlag, tarOf(t, file{Name: strings.Repeat("n", 201)}), false},
		{limits.MembersFlag, tarOf(t, slices.Repeat([]file{{Name: "d/", Type: tar.TypeDir}}, 21)...), false},
		{limits.ExpandedFlag, archivetest.Zstd(t, make([]byte, 200_000)), false},
		{limits.ExpandedFlag, tarfile.AppendHeader(nil, "huge", tarfile.MaxSize, 0), false},
		{limits.WindowFlag, wide.Bytes(), false},
		{limits.WindowFlag, testenv.Run(t, "sh", "-c", "echo | "+testenv.Program(t, "xz")+" -6"), false},
		{limits.NestingFlag, tarOf(t, file{Name: "h.example/a.roa", Data: nested}), false},
	} {
		t.Run(c.flag, func(t *testing.T) {
			in := intake{hourKey: tarOf(t, ccr1, log1), "2026/03/01/20260301T08-ams1.tar": c.data}.withSnapshot(t)
			want := []string{"--" + c.flag}
			if !c.hourlyOnly {
				in[snapshotKey] = c.data
				// One member's problem is told once, and leaves nothing of this snapshot.
				if c.flag == limits.ObjectSizeFlag || c.flag == limits.NestingFlag {
					want = append(want, "not of a validator's cache")
				} else {
					want = append(want, want...)
				}
			}
			in.build(t, Options{Limits: small}).holds(layout.Rpkispool, ccr1, log1).
				holds(layout.Initstate, under("zur1/", crl(0))...).omits(want...)
		})
	}
}

func TestLinksGzipAndRunFilesCannotGetAroundTheLimits(t *testing.T) {
	l := Limits(limits.Default())
	l.Members, l.Expanded = 2000, 2<<20
	large := file{Name: "h.example/large.roa", Data: make([]byte, 1<<20)}
	gzipped := file{Name: ccr1.Name + ".gz", Data: archivetest.Gzip(t, large.Data)}
	var logs []file
	for i := range 1001 {
		_, log := run(time.Duration(i) * time.Second)
		logs = append(logs, log)
	}
	for what, files := range map[string][]file{
		"the expanded size":                {large, {Name: "h.example/link.roa", Type: tar.TypeLink, Link: large.Name}},
		"the expanded size is":             {gzipped, gzipped},
		"the number of run files":          logs,
		"the length of all names together": slices.Repeat([]file{{Name: strings.Repeat("n", 4000)}}, 70),
	} {
		b := (intake{hourKey: tarOf(t, files...)}).withSnapshot(t).build(t, Options{Limits: l})
		if len(b.Omissions) == 0 || !strings.Contains(b.Omissions[0].Cause, what) {
			t.Errorf("%s: the omissions are %v", what, b.Omissions)
		}
	}
}

func TestAFloodIsLeftOutFromTheLastRunOn(t *testing.T) {
	l := Limits(limits.Default())
	l.Members = 5
	intake{hourKey: tarOf(t, append(twoRuns[:3:3], crl(3), crl(4), crl(5))...)}.withSnapshot(t).
		build(t, Options{Limits: l}).
		holds(layout.Rpkispool, twoRuns[:3]...).omits("all after the tar's last run is left out")
}

func TestADayWithADamagedCCRReadsEachInputOnce(t *testing.T) {
	spoilt := file{Name: ccr2.Name, Data: slices.Clone(ccr2.Data)}
	spoilt.Data[bytes.Index(spoilt.Data, []byte("a.mft"))] ^= 1
	inputs := intake{hourKey: tarOf(t, ccr1, spoilt)}.withSnapshot(t).inputs()
	var opened atomic.Int32
	for i, in := range inputs {
		inputs[i].Open = func(ctx context.Context) (io.ReadCloser, error) {
			opened.Add(1)
			return in.Open(ctx)
		}
	}
	result, err := Build(t.Context(), inputs, Options{Day: march1, Scratch: t.TempDir()})
	check(t, err)
	if !bytes.Contains(result.Report, []byte("does not match its hash")) || int(opened.Load()) != len(inputs) {
		t.Errorf("%d inputs were opened %d times, for this report:\n%s", len(inputs), opened.Load(), result.Report)
	}
}
