package tables

import (
	"bytes"
	"errors"
	"maps"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// sampleDay has so many /24s and /48s, and a prefix that covers all of the former.
func sampleDay(n int) *Day {
	d := &Day{Date: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC), Source: Source{"ab", 2, "cd"}, Nodes: []string{"ams1", "nyc1"}}
	start, end := d.Bounds()
	both := ccr.Of(ccr.VRPs, ccr.ASPAs)
	d.RouterKeysUnknown = true
	d.Runs = []Run{{0, start + 60, both, n, n, 1}, {1, start + 60, ccr.Of(ccr.VRPs), n, n, 0}, {1, start + 120, both, n, n, 1}}
	d.Faults = []Fault{{"syd1", start + 90, "its name", "its cause"}}
	d.Holdings = []Holding{{{[]int{0, 1}, start, end}}, {{[]int{0}, start, end}, {[]int{1}, start + 120, end}}}
	d.Holdings = append(d.Holdings, d.Holdings[1])
	d.VRPs = []Held[ccr.VRP]{{ccr.VRP{AS: 4_200_000_000, Prefix: netip.MustParsePrefix("10.0.0.0/8"), MaxLength: 8}, 0}}
	for i := range n {
		v4 := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i)}), 24)
		v6 := netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, byte(i >> 8), byte(i)}), 48)
		d.VRPs = append(d.VRPs, Held[ccr.VRP]{ccr.VRP{AS: uint32(i * i), Prefix: v4, MaxLength: 24}, i % 2}, Held[ccr.VRP]{ccr.VRP{AS: uint32(i * i * i), Prefix: v6, MaxLength: 64}, 0})
	}
	slices.SortFunc(d.VRPs, func(a, b Held[ccr.VRP]) int { return CompareVRPs(a.Payload, b.Payload) })
	d.ASPAs = []Held[ASPA]{{NewASPA(1, nil), 2}, {NewASPA(2, []uint32{3, 4_200_000_000}), 2}}
	return d
}

func encode(t testing.TB, d *Day) map[Kind][]byte {
	t.Helper()
	files, err := d.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// decode also returns the bytes of the VRPs' file that it fetched.
func decode(files map[Kind][]byte, pick Selection) (d *Day, fetched int, err error) {
	memory, q := limits.NewBudget(64<<20), Query{Selection: pick}
	runs, runsErr := OpenFile(InMemory(files[Runs]), memory)
	aspas, aspasErr := OpenFile(InMemory(files[ASPAs]), memory)
	vrps, vrpsErr := OpenFile(func(offset, length int64) ([]byte, int64, error) {
		data, size, err := InMemory(files[VRPs])(offset, length)
		fetched += len(data)
		return data, size, err
	}, memory)
	if err = errors.Join(runsErr, aspasErr, vrpsErr); err == nil {
		d, err = runs.ReadRuns()
	}
	if err == nil {
		err = errors.Join(vrps.ReadVRPs(d, q), aspas.ReadASPAs(d, q))
	}
	return d, fetched, err
}

func TestADayReadsBackAndAPrefixFindsItsCoverInAnotherGroup(t *testing.T) {
	want := sampleDay(50_000)
	files := encode(t, want)
	if got, _, err := decode(files, Selection{}); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("the day differs; error %v", err)
	}
	for _, pick := range []Selection{
		{Prefixes: []netip.Prefix{netip.MustParsePrefix("10.100.7.128/25")}},
		{Prefixes: []netip.Prefix{netip.MustParsePrefix("10.255.255.255/32"), netip.MustParsePrefix("2001:db8:2000::/36")}},
		{ASes: []uint32{4_200_000_000}},
	} {
		got, fetched, err := decode(files, pick)
		picked := slices.DeleteFunc(slices.Clone(want.VRPs), func(v Held[ccr.VRP]) bool { return !pick.PicksVRP(v.Payload) })
		if err != nil || !slices.EqualFunc(got.VRPs, picked, func(a, b Held[ccr.VRP]) bool { return a.Payload == b.Payload }) {
			t.Errorf("%v: error %v, or not the %d payloads", pick, err, len(picked))
		}
		if pick.Prefixes != nil && fetched > len(files[VRPs])/2 {
			t.Errorf("%v fetches %d of %d bytes", pick, fetched, len(files[VRPs]))
		}
	}
}

func TestDamageToAnyByteIsAnErrorOrHarmless(t *testing.T) {
	want := sampleDay(3)
	files := encode(t, want)
	for kind, sound := range files {
		for i := 0; i < len(sound); i += testenv.Rounds(7, 1) {
			files[kind] = slices.Clone(sound)
			files[kind][i] ^= 1 << (i % 8)
			if got, _, err := decode(files, Selection{}); err == nil && !reflect.DeepEqual(got, want) {
				t.Errorf("with byte %d of %d in the %s changed, another day is read", i, len(sound), kind)
			}
		}
		files[kind] = sound
	}
}

func TestALaterVersionIsToldFromDamage(t *testing.T) {
	file := bytes.Replace(encode(t, sampleDay(1))[Runs], []byte("rpkispool.version\x18\x011"), []byte("rpkispool.version\x18\x012"), 1)
	if _, err := OpenFile(InMemory(file), limits.NewBudget(1<<20)); !errors.Is(err, ErrVersion) {
		t.Errorf("got the error %v", err)
	}
}

// sampleCatalogue returns the tables of a catalogue in which one CA lacks its manifest.
func sampleCatalogue(t testing.TB) map[Kind][]byte {
	d := sampleDay(1)
	b := catalogue.NewBuilder(limits.Default().Nesting, limits.NewBudget(1<<20))
	record := ccr.ManifestRecord{Manifest: ccr.Manifest{Path: "rpki.example/ca.mft"}, Issuer: "a"}
	b.AddRun("ams1", d.Runs[0].Time, catalogue.Change{Added: []ccr.ManifestRecord{record}, TrustAnchors: [][]byte{{1}}})
	d.catalogue = b.Finish(catalogue.Frame{Nodes: d.Nodes})
	files := encode(t, d)
	return map[Kind][]byte{Objects: files[Objects], CAs: files[CAs]}
}

// The checksums are made right again, as a hostile mirror would.
func FuzzAnyTableStaysWithinItsMemory(f *testing.F) {
	sound := encode(f, sampleDay(3))
	maps.Copy(sound, sampleCatalogue(f))
	for i, kind := range Kinds {
		f.Add(uint8(i), sound[kind])
	}
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		const memory = 4 << 20
		file := slices.Clone(data)
		if len(file) >= frame && footerSize(file) <= int64(len(file)) {
			seal(file[int64(len(file))-footerSize(file):])
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		table, err := OpenFile(InMemory(file), limits.NewBudget(memory))
		if err == nil {
			for i := range table.checksums {
				if i < table.footer.Groups() {
					start, end := table.footer.Place(i)
					data, _, _ := InMemory(file)(max(start, 0), max(min(end-start, 1<<30), 0))
					table.checksums[i] = checksum(data)
				}
			}
			d := &Day{Nodes: []string{"ams1", "nyc1"}}
			read := map[Kind]func(*Day, Query) error{VRPs: table.ReadVRPs, ASPAs: table.ReadASPAs, RouterKeys: table.ReadRouterKeys}
			all := &CatalogueQuery{Pick: func(*Day, *catalogue.Object) bool { return true }}
			read[Objects] = func(d *Day, _ Query) error {
				return table.eachObject(d, all, unmoved, newPicker(all, d, table.memory).offer)
			}
			read[CAs] = func(d *Day, _ Query) error { return errors.Join(table.readStates(d), table.readLacking(d, unmoved)) }
			if read := read[Kinds[int(which)%len(Kinds)]]; read != nil {
				_ = read(d, everything)
			} else {
				_, _ = table.ReadRuns()
			}
		}
		runtime.ReadMemStats(&after)
		if took := after.TotalAlloc - before.TotalAlloc; took > 16*memory {
			t.Errorf("it allocates %d bytes", took)
		}
	})
}
