package delta

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/zstd"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/encoder/zframe"
	"rpkispool/internal/format/tarfile"
)

type member struct {
	name string
	data []byte
}

const mtime = 1772323200

func compress(t testing.TB, members []member) []byte {
	t.Helper()
	var out bytes.Buffer
	w := NewWriter(t.Context(), &out, 2)
	defer w.Abort()
	for _, m := range members {
		err := w.Add(Member{
			Name:   m.name,
			Header: tarfile.AppendHeader(nil, m.name, int64(len(m.data)), mtime),
			Data:   m.data,
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	checksum := xxhash.New()
	writeTar(checksum, members)
	if err := w.Finish(checksum.Sum64()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func writeTar(w io.Writer, members []member) {
	for _, m := range members {
		size := int64(len(m.data))
		for _, part := range [][]byte{tarfile.AppendHeader(nil, m.name, size, mtime), m.data, tarfile.Padding(size)} {
			_, _ = w.Write(part) // to a buffer or a hash
		}
	}
	_, _ = w.Write(tarfile.End())
}

// roundTrip returns the size of the members' archive, once both decoders have given it back.
func roundTrip(t *testing.T, members []member) int {
	t.Helper()
	var want bytes.Buffer
	writeTar(&want, members)
	frame := compress(t, members)
	testenv.DecodesTo(t, frame, want.Bytes())
	return len(frame)
}

func randomMembers(seed int) (members []member) {
	r := testenv.NewRandom(seed)
	nodes := []string{"ams1", "ams2", "nyc1", "x", "frankfurt1", "static"}
	for range r.Size(6) {
		var data []byte
		switch kind := r.IntN(4); {
		case kind == 0:
			data = r.Noise(r.Size(18))
		case kind == 1 && len(members) > 0:
			data = r.Edit(members[r.IntN(len(members))].data, r.Size(6))
		default:
			data = r.Mixed(r.Size(19))
		}
		path := fmt.Sprintf("/host.example/%sd/%x.%s", strings.Repeat("dir/", r.Size(6)), r.Noise(r.Size(6)),
			[]string{"ccr", "roa"}[r.IntN(2)])
		for _, node := range nodes[r.IntN(len(nodes)):] {
			members = append(members, member{node + path, data})
		}
	}
	if seed%3 == 0 {
		r.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	}
	return members
}

func TestAnyMembersInAnyOrderComeBackUnchanged(t *testing.T) {
	for seed := range testenv.Rounds(15, 60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { roundTrip(t, randomMembers(seed)) })
	}
}

func TestEmptyFilesAndAnEmptyArchive(t *testing.T) {
	roundTrip(t, nil)
	roundTrip(t, []member{
		{"a/empty", nil}, {"b/empty", nil}, {"a/one", []byte{0}}, {"b/one", []byte{0}}, {"c/empty", nil},
	})
}

func TestARepeatedMemberCostsAFewBytes(t *testing.T) {
	for _, c := range []struct {
		dir   string
		nodes []string
		most  float64
	}{
		{"repo", []string{"ams1", "blr1", "dus1", "nyc1", "sng1", "syd1"}, 7.5},
		{strings.Repeat("long/", 20), []string{"ams1", "blr1", "dus1", "nyc1", "sng1", "syd1"}, 7.5},
		{"repo", []string{"ams1", "frankfurt", "nyc", "osaka2", "sng1", "tokyo"}, 18},
	} {
		r := testenv.NewRandom(1)
		var one, all []member
		for range testenv.Rounds(200, 500) {
			path, data := fmt.Sprintf("/host.example/%s/%x.roa", c.dir, r.Noise(16)), r.Noise(1500+r.IntN(300))
			one = append(one, member{c.nodes[0] + path, data})
			for _, node := range c.nodes {
				all = append(all, member{node + path, data})
			}
		}
		if each := float64(roundTrip(t, all)-roundTrip(t, one)) / float64(len(all)-len(one)); each > c.most {
			t.Errorf("%v under %s: a repeat costs %.1f bytes, want at most %v", c.nodes, c.dir, each, c.most)
		}
	}
}

func TestLaterCCRsCostAFractionOfTheFirst(t *testing.T) {
	world := synth.New(synth.Config{CAs: 600, Hours: 1, Nodes: 2})
	var members []member
	for _, node := range world.Nodes() {
		for _, run := range world.Runs(node) {
			file := run.Files()[0]
			members = append(members, member{file.Name, file.Data})
		}
	}
	first := roundTrip(t, members[:1])
	if each := (roundTrip(t, members) - first) / (len(members) - 1); len(members[0].data) < large || each > first/50 {
		t.Errorf("the first CCR has %d bytes and takes %d; each later one takes %d", len(members[0].data), first, each)
	}
}

func TestALaggingVersionMatchesAnOlderOne(t *testing.T) {
	r := testenv.NewRandom(2)
	old := r.Noise(1 << 20)
	members := []member{{"1.ccr", old}, {"2.ccr", r.Edit(old, 1000)}}
	cost := roundTrip(t, append(members, member{"3.ccr", old})) - roundTrip(t, members)
	if cost > 1000 { // the edits take 30,000
		t.Errorf("going back to the version before last costs %d bytes", cost)
	}
}

func TestAShuffledManifestCostsAFewBytesAnEntry(t *testing.T) {
	r, m := testenv.NewRandom(6), synth.Manifest{}
	for range 3000 {
		m.Files = append(m.Files, synth.Entry{
			Name: fmt.Sprintf("%x.roa", r.Noise(10+r.IntN(20))),
			Sum:  [32]byte(r.Noise(32)),
		})
	}
	var members []member
	for i := range 6 {
		m.Files[r.IntN(len(m.Files))].Sum[r.IntN(32)]++
		m.Files = append(m.Files, m.Files[0]) // and a hash that it lists twice
		r.Shuffle(len(m.Files), func(i, j int) { m.Files[i], m.Files[j] = m.Files[j], m.Files[i] })
		other := synth.Manifest{Files: []synth.Entry{{Name: "a.roa", Sum: [32]byte(r.Noise(32))}}}
		other.Files = slices.Repeat(other.Files, 2000)
		members = append(members, member{fmt.Sprint("static/", i), m.Encode()},
			member{fmt.Sprint("static/other", i), other.Encode()})
	}
	if each := float64(roundTrip(t, members)-roundTrip(t, members[:2])) / 5 / float64(len(m.Files)); each > 4.5 {
		t.Errorf("an entry costs %.1f bytes", each)
	}
}

func TestAPredecessorAtTheWindowsEdge(t *testing.T) {
	version := testenv.NewRandom(3).Noise(1 << 20)
	for _, c := range []struct {
		name   string
		beyond int
		copies int
	}{{"just inside", 0, 1}, {"gone", tarfile.BlockSize, 2}} {
		t.Run(c.name, func(t *testing.T) {
			// Eight like members fill the window quickly.
			members, gap := []member{{"1.ccr", version}}, zframe.Window+c.beyond-len(version)-9*tarfile.BlockSize
			filler := bytes.Repeat(testenv.NewRandom(4).Noise(1000), gap/8/1000+10)
			for i := range 8 {
				size := gap / (8 - i) &^ (tarfile.BlockSize - 1)
				members, gap = append(members, member{fmt.Sprint(i, ".json"), filler[:size]}), gap-size
			}
			members = append(members, member{"2.ccr", version})
			if got := len(compress(t, members)) / len(version); got != c.copies {
				t.Errorf("the archive has room for %d copies of the file, want %d", got, c.copies)
			}
			t.Run("decodes", func(t *testing.T) {
				testenv.Long(t)
				roundTrip(t, members)
			})
		})
	}
}

func TestAStreamOver4GiB(t *testing.T) {
	testenv.Long(t)
	r := testenv.NewRandom(5)
	versions := [][]byte{r.Mixed(20 << 20)}
	for range 7 {
		versions = append(versions, r.Edit(versions[len(versions)-1], 20))
	}
	var members []member
	for i := range 230 {
		object := r.Mixed(2000)
		members = append(members, member{fmt.Sprint(i, ".ccr"), versions[r.IntN(len(versions))]},
			member{fmt.Sprint("ams1/", i), object}, member{fmt.Sprint("nyc1/", i), object})
	}
	frame, want := compress(t, members), sha256.New()
	writeTar(want, members)

	d, err := zstd.NewReader(bytes.NewReader(frame), zstd.WithDecoderConcurrency(1))
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	got := sha256.New()
	if n, err := io.Copy(got, d); err != nil || n <= 4<<30 || !bytes.Equal(got.Sum(nil), want.Sum(nil)) {
		t.Errorf("klauspost's decoder gives other bytes, %d of them: %v", n, err)
	}
	got.Reset()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "zstd"), "-dcq")
	cmd.Stdin, cmd.Stdout = bytes.NewReader(frame), got
	if err := cmd.Run(); err != nil || !bytes.Equal(got.Sum(nil), want.Sum(nil)) {
		t.Errorf("zstd gives other bytes: %v", err)
	}
}

// FuzzRoundTrip reads its script as members that repeat, edit or enlarge the one before.
func FuzzRoundTrip(f *testing.F) {
	f.Add([]byte("abcabcabcabd"), []byte{0, 1, 5, 2, 3, 7, 6, 1})
	f.Add(synth.CRL{}.Encode(), []byte{200, 9, 13, 251, 130, 0})
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	if err != nil {
		f.Fatal(err)
	}
	defer decoder.Close()
	f.Fuzz(func(t *testing.T, data, script []byte) {
		members := []member{{"first", data}}
		for i, op := range script[:min(len(script), 16)] {
			n, last := int(op>>2), members[i]
			next := member{fmt.Sprintf("%s/%sf.ccr", "node1"[i%5:], strings.Repeat("dir/", n)), last.data}
			switch cut := len(last.data) * n / 64; op & 3 {
			case 1:
				next.data = bytes.Join([][]byte{last.data[:cut], last.data[cut:]}, script)
			case 2:
				next.data = last.data[cut:]
			case 3:
				next.data = bytes.Repeat(data, large/(len(data)+1)+n)
			}
			members = append(members, next)
		}
		plain, err := decoder.DecodeAll(compress(t, members), nil)
		if err != nil {
			t.Fatal(err)
		}
		r := tar.NewReader(bytes.NewReader(plain))
		for _, m := range members {
			h, err := r.Next()
			if err != nil {
				t.Fatal(err)
			}
			if got, err := io.ReadAll(r); err != nil || h.Name != m.name || !bytes.Equal(got, m.data) {
				t.Fatalf("%s came back changed, as %s: %v", m.name, h.Name, err)
			}
		}
	})
}
