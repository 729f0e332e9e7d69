package tables

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/format/columns"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// sampleDay has so many /24s and /48s, and a prefix that covers all of the former.
func sampleDay(n int) *Day {
	d := &Day{Date: march1, Source: Source{"ab", 2, "cd"}, Nodes: []string{"ams1", "nyc1"}}
	start, end := d.Bounds()
	both := ccr.Of(ccr.VRPs, ccr.ASPAs)
	d.RouterKeysUnknown = true
	d.Runs = []Run{
		{Node: 0, Time: start + 60, States: both, IPv4VRPs: n, IPv6VRPs: n, ASPAs: 1},
		{Node: 1, Time: start + 60, States: ccr.Of(ccr.VRPs), IPv4VRPs: n, IPv6VRPs: n},
		{Node: 1, Time: start + 120, States: both, IPv4VRPs: n, IPv6VRPs: n, ASPAs: 1},
	}
	d.Faults = []Fault{{"syd1", start + 90, "its name", "its cause"}}
	d.Holdings = []Holding{{{[]int{0, 1}, start, end}}, {{[]int{0}, start, end}, {[]int{1}, start + 120, end}}}
	d.Holdings = append(d.Holdings, d.Holdings[1])
	d.VRPs = []Held[ccr.VRP]{{ccr.VRP{AS: 4_200_000_000, Prefix: netip.MustParsePrefix("10.0.0.0/8"), MaxLength: 8}, 0}}
	for i := range n {
		v4 := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i)}), 24)
		v6 := netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, byte(i >> 8), byte(i)}), 48)
		d.VRPs = append(d.VRPs, Held[ccr.VRP]{ccr.VRP{AS: uint32(i * i), Prefix: v4, MaxLength: 24}, i % 2})
		d.VRPs = append(d.VRPs, Held[ccr.VRP]{ccr.VRP{AS: uint32(i * i * i), Prefix: v6, MaxLength: 64}, 0})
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
		if err != nil || compareHeld(got, want, got.VRPs, picked) != nil {
			t.Errorf("%v: error %v, or not the %d payloads", pick, err, len(picked))
		}
		if pick.Prefixes != nil && fetched > len(files[VRPs])/2 {
			t.Errorf("%v fetches %d of %d bytes", pick, fetched, len(files[VRPs]))
		}
	}
}

func TestAnASFetchesLittleAndFindsItsPayloadsInEachGroup(t *testing.T) {
	want := sampleDay(20_000)
	const large = 70_000 // Its payloads fill a group, and reach into two others.
	for i := range 2 * groupRows {
		want.VRPs[i].Payload.AS = large
	}
	files := encode(t, want)
	last := want.VRPs[len(want.VRPs)-1].Payload.AS
	for _, ases := range [][]uint32{{0}, {large}, {large + 1}, {last, 1}, {1<<32 - 1}} {
		got, err := openTable(t, files[Runs]).ReadRuns()
		noError(t, err)
		f, fetched := openTable(t, files[VRPsByAS]), 0
		f.tail = nil
		f.fetch = func(offset, length int64) ([]byte, int64, error) {
			fetched += int(length)
			return InMemory(files[VRPsByAS])(offset, length)
		}
		pick := Selection{ASes: ases}
		noError(t, f.readVRPsByAS(got, Query{Selection: pick}))
		picked := slices.DeleteFunc(slices.Clone(want.VRPs), func(v Held[ccr.VRP]) bool { return !pick.PicksVRP(v.Payload) })
		if err := compareHeld(got, want, got.VRPs, picked); err != nil {
			t.Errorf("%d: %v", ases, err)
		}
		if len(ases) == 1 && fetched > len(files[VRPsByAS])/2 {
			t.Errorf("%d fetches %d of %d bytes", ases, fetched, len(files[VRPsByAS]))
		}
	}
}

func openTable(t testing.TB, file []byte) *File {
	t.Helper()
	f, err := OpenFile(InMemory(file), limits.NewBudget(ampleMemory))
	noError(t, err)
	return f
}

var allObjects = &CatalogueQuery{CAs: true, Pick: func(*Day, *catalogue.Object) bool { return true }}

// readAll adds all that questions can get from a table to the day of its runs. For the runs
// themselves it replaces the day.
func readAll(kind Kind, f *File, d *Day) error {
	switch kind {
	case VRPs:
		return f.ReadVRPs(d, everything)
	case VRPsByAS:
		return f.readVRPsByAS(d, everything)
	case ASPAs:
		return f.ReadASPAs(d, everything)
	case RouterKeys:
		return f.ReadRouterKeys(d, everything)
	case Objects:
		return f.eachObject(d, allObjects, unmoved, newPicker(allObjects, d, f.memory).offer)
	case CAs:
		err := errors.Join(f.readStates(d), f.readLacking(d, unmoved))
		d.findCA = nil
		return errors.Join(err, f.eachCA(d, othersPart, unmoved, func(ca catalogue.CA) error {
			d.Lacking = append(d.Lacking, ca)
			return nil
		}))
	case Runs:
		runs, err := f.ReadRuns()
		if err == nil {
			*d = *runs
		}
		return err
	}
	panic("nothing reads the " + kind)
}

func TestDamageToAnyByteIsAnErrorOrHarmless(t *testing.T) {
	files := encode(t, deriveFrom(t, variedDay(0, 2).store(t)))
	runs, err := openTable(t, files[Runs]).ReadRuns()
	noError(t, err)
	type reading struct {
		header Header
		day    Day
	}
	read := func(kind Kind, file []byte) (r reading, _ error) {
		f, err := OpenFile(InMemory(file), limits.NewBudget(SmallTableMemory))
		if err != nil {
			return r, err
		}
		r = reading{f.Header, Day{Nodes: runs.Nodes, Runs: slices.Clone(runs.Runs)}}
		err = readAll(kind, f, &r.day)
		return r, err
	}
	for _, kind := range Kinds {
		want, err := read(kind, files[kind])
		if err != nil || reflect.DeepEqual(want.day, Day{Nodes: runs.Nodes, Runs: runs.Runs}) {
			t.Fatalf("nothing is read from the sound %s: %v", kind, err)
		}
		for i := 0; i < len(files[kind]); i += testenv.Rounds(13, 1) {
			damaged := slices.Clone(files[kind])
			damaged[i] ^= 1 << (i % 8)
			if got, err := read(kind, damaged); err == nil && !reflect.DeepEqual(got, want) {
				t.Errorf("with byte %d of %d in the %s changed, another day is read", i, len(damaged), kind)
			}
		}
	}
}

func TestObjectsReadBackAsTheArchivesGiveThem(t *testing.T) {
	d := deriveFrom(t, variedDay(3, 2).store(t))
	got := &Day{Nodes: d.Nodes}
	noError(t, readAll(Objects, openTable(t, encode(t, d)[Objects]), got))
	noError(t, d.answer(allObjects, limits.NewBudget(ampleMemory)))
	if len(got.Objects) != d.ObjectCount || !reflect.DeepEqual(got.Objects, d.Objects) {
		t.Errorf("got\n%+v, want\n%+v", got.Objects, d.Objects)
	}
}

func TestTheReadBackTellsNullFromEmpty(t *testing.T) {
	d := deriveFrom(t, variedDay(0, 2).store(t))
	files := encode(t, d)
	_, err := compareFiles(files, d, limits.NewBudget(ampleMemory))
	noError(t, err)
	wantObjection := func(kind Kind, column string) {
		t.Helper()
		got, err := compareFiles(encode(t, d), d, limits.NewBudget(ampleMemory))
		if got != kind || err == nil || !strings.HasSuffix(err.Error(), "column "+column) {
			t.Errorf("%s of the %s: the read-back blames %q: %v", column, kind, got, err)
		}
	}
	emptyText := func(cells *columns.Cells) { cells.AddText("") }
	miswriteNextRow(t, &runTable[7], emptyText)
	wantObjection(Runs, "fault")
	miswriteNextRow(t, &routerKeyTable[1], emptyText)
	wantObjection(RouterKeys, "ski")
	miswriteNextRow(t, &caTable[1], emptyText)
	wantObjection(CAs, "ta")
	for name, fill := range map[string]func(*columns.Cells){
		"problem":      emptyText,
		"revoked_at":   func(cells *columns.Cells) { cells.AddInt(0) },
		"ip_resources": func(*columns.Cells) {}, // an empty list
	} {
		i := slices.IndexFunc(objectColumns, func(c objectColumn) bool { return c.Name == name })
		miswriteNextRow(t, &objectColumns[i].column, fill)
		wantObjection(Objects, name)
	}
}

// miswriteNextRow has the next row of a column get what fill adds, and nothing else.
func miswriteNextRow[R any](t *testing.T, c *column[R], fill func(*columns.Cells)) {
	put := c.put
	t.Cleanup(func() { c.put = put })
	c.put = func(_ R, leaves []columns.Cells) {
		fill(&leaves[0])
		c.put = put
	}
}

func TestALaterVersionIsToldFromDamage(t *testing.T) {
	const key = "rpkispool.version\x18\x01"
	file := bytes.Replace(encode(t, sampleDay(1))[Runs], []byte(key+"1"), []byte(key+"2"), 1)
	if _, err := OpenFile(InMemory(file), limits.NewBudget(1<<20)); !errors.Is(err, ErrVersion) {
		t.Errorf("got the error %v", err)
	}
}

// The checksums are made right again, as a hostile mirror would.
func FuzzAnyTableStaysWithinItsMemory(f *testing.F) {
	sound := encode(f, deriveFrom(f, variedDay(0, 2).store(f)))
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
			_ = readAll(Kinds[int(which)%len(Kinds)], table, &Day{Nodes: []string{"ams1", "syd1"}})
		}
		runtime.ReadMemStats(&after)
		if took := after.TotalAlloc - before.TotalAlloc; took > 16*memory {
			t.Errorf("it allocates %d bytes", took)
		}
	})
}
