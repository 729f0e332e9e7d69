package tables

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// Check derives the day anew, and fails unless the tables say the same. It returns the
// kinds that it has checked. IsDamage holds for the error if they say something else.
// Tables of another rpkispool are ErrStale, and those of a later revision ErrVersion.
func (s *Stored) Check(ctx context.Context, scanner *reading.Scanner, day reading.Day) ([]Kind, error) {
	files, err := s.download(ctx, limits.NewBudget(scanner.Left()))
	if err != nil {
		return nil, err
	}
	oldest, err := s.keepDerivable(files, day)
	if err != nil {
		return nil, err
	}
	day.Date = s.runs.Date
	want, err := DeriveWhole(ctx, scanner, day, files[Objects] != nil || files[CAs] != nil)
	if err != nil {
		return nil, err
	}
	if want.Source != s.Source {
		return nil, s.about(Runs, ErrStale)
	}
	// An earlier revision counted less towards a host's quota, and so cut it short elsewhere.
	if oldest < Revision && want.cutsAHost() {
		delete(files, Objects)
		delete(files, CAs)
	}
	if kind, err := compareFiles(files, want, scanner.Budget); err != nil {
		return nil, s.about(kind, err)
	}
	return slices.DeleteFunc(slices.Concat(Core, Extra), func(kind Kind) bool { return files[kind] == nil }), nil
}

// keepDerivable removes the tables of the catalogue that were made without the day's initstate,
// or from one that is not here. It returns the oldest revision of those that stay.
func (s *Stored) keepDerivable(files map[Kind][]byte, day reading.Day) (oldest int, _ error) {
	oldest = Revision
	for _, kind := range Kinds {
		if files[kind] == nil {
			continue
		}
		f, err := OpenFile(InMemory(files[kind]), limits.NewBudget(SmallTableMemory))
		switch {
		case err != nil:
			return 0, s.about(kind, err)
		case f.Revision > Revision:
			return 0, s.about(kind, fmt.Errorf("its revision, %d, is %w, which makes %d", f.Revision, ErrVersion, Revision))
		case !kind.isOfCatalogue():
		case (f.Initstate != Source{}) != day.MayHave(layout.Initstate):
			delete(files, kind)
		default:
			oldest = min(oldest, f.Revision)
		}
	}
	return oldest, nil
}

func (d *Day) cutsAHost() bool {
	for o := range d.catalogue.Objects() {
		if o.Problem == catalogue.OverQuota {
			return true
		}
	}
	return false
}

// compareFiles reads a day's files, and returns the first that does not hold what it should.
// The Extra ones may be absent.
//
// It looks at them twice. What our own reader makes of a file must be the day, so that the
// questions are answered rightly. And each cell must be as it is meant to be, since other
// readers tell apart what ours does not, such as null and zero.
func compareFiles(files map[Kind][]byte, want *Day, budget *limits.Budget) (Kind, error) {
	c := comparison{want: want, hasExtras: files[RouterKeys] != nil}
	for _, compare := range []func(Kind, *File) error{c.compareMeaning, c.compareCells} {
		// The others need the nodes of the runs.
		for _, kind := range slices.Concat([]Kind{Runs, VRPs, ASPAs}, Extra) {
			if files[kind] == nil && slices.Contains(Extra, kind) {
				continue
			}
			memory := budget.Share()
			f, err := OpenFile(InMemory(files[kind]), memory)
			if err == nil {
				err = compare(kind, f)
			}
			memory.Release()
			if err != nil {
				return kind, err
			}
		}
	}
	return "", nil
}

// A comparison is a day's files being held against the day as its archives give it.
type comparison struct {
	got, want *Day // got is set by the runs table
	hasExtras bool
}

// compareMeaning reads a file as a question would.
func (c *comparison) compareMeaning(kind Kind, f *File) error {
	got, want := c.got, c.want
	switch {
	case f.Source != want.Source:
		return errEdition
	case kind.isOfCatalogue() && f.Initstate != want.Initstate:
		return errOtherInitstate
	}
	switch kind {
	case Runs:
		return c.compareRunsTable(f)
	case VRPs:
		return c.compareVRPs(f.ReadVRPs)
	case VRPsByAS:
		return c.compareVRPs(f.readVRPsByAS)
	case ASPAs:
		if err := f.ReadASPAs(got, everything); err != nil {
			return err
		}
		return compareHeld(got, want, got.ASPAs, want.ASPAs)
	case RouterKeys:
		if err := f.ReadRouterKeys(got, everything); err != nil {
			return err
		}
		if err := compareRuns(got, want, payloadStates); err != nil {
			return err
		}
		return compareHeld(got, want, got.RouterKeys, want.RouterKeys)
	case CAs:
		return compareCAs(f, got, want)
	}
	return nil // The objects are read cell by cell, so compareObjects shows this too.
}

func (c *comparison) compareRunsTable(f *File) (err error) {
	c.got, err = f.ReadRuns()
	if err != nil {
		return err
	}
	if !c.hasExtras {
		forgetEmptyStates(c.got, c.want)
	}
	return compareRuns(c.got, c.want, ccr.Of(ccr.VRPs, ccr.ASPAs))
}

func (c *comparison) compareVRPs(read func(*Day, Query) error) error {
	defer func() { c.got.VRPs = nil }()
	if err := read(c.got, everything); err != nil {
		return err
	}
	return compareHeld(c.got, c.want, c.got.VRPs, c.want.VRPs)
}

// compareCells follows compareMeaning. In revision 1, it looks only at the objects, since
// the releases that wrote it differ in the cells of the others.
func (c *comparison) compareCells(kind Kind, f *File) error {
	switch want := c.want; {
	case kind == Objects:
		return compareObjects(f, want)
	case f.Revision == 1:
		return nil
	case kind == Runs:
		// A fault's wording may change with the release.
		reworded := Day{Nodes: want.Nodes, Runs: want.Runs, Faults: slices.Clone(want.Faults)}
		for i, fault := range c.got.Faults {
			reworded.Faults[i].Cause = fault.Cause
		}
		return compareCells(f, runTable, reworded.runRows(), nil)
	case kind == VRPs:
		return compareCells(f, vrpTable, want.vrpRows(), nil)
	case kind == VRPsByAS:
		return compareCells(f, vrpTable, want.vrpRowsByAS(), nil)
	case kind == ASPAs:
		return compareCells(f, aspaTable, want.aspaRows(), nil)
	case kind == RouterKeys:
		return compareCells(f, routerKeyTable, want.routerKeyRows(), nil)
	default:
		return compareCells(f, caTable, want.caRows(), nil)
	}
}

// forgetEmptyStates is for tables without the Extra ones, whose release wrote a count of 0
// for a state that a CCR lacks. Where that has withdrawn payloads, their rows show it.
func forgetEmptyStates(got, want *Day) {
	for i := range min(len(got.Runs), len(want.Runs)) {
		got.Runs[i].States &= want.Runs[i].States
	}
}

// compareRuns looks only at those of the runs' states that are known.
func compareRuns(got, want *Day, known ccr.States) error {
	// A fault's wording may change with the release.
	sameFault := func(a, b Fault) bool { return a.Member == b.Member }
	sameRun := func(a, b Run) bool {
		a.States &= known
		b.States &= known
		b.hashes = a.hashes // No question reads them.
		return a == b
	}
	sameRuns := slices.Equal(got.Nodes, want.Nodes) && slices.EqualFunc(got.Runs, want.Runs, sameRun)
	if !sameRuns || !slices.EqualFunc(got.Faults, want.Faults, sameFault) {
		return errors.New("its runs or their counts are not those of the rpkispool")
	}
	return nil
}

func compareHeld[T comparable](got, want *Day, have, should []Held[T]) error {
	sameStay := func(a, b Stay) bool {
		return a.From == b.From && a.Until == b.Until && slices.Equal(a.Nodes, b.Nodes)
	}
	for i, h := range have[:min(len(have), len(should))] {
		sameHolding := slices.EqualFunc(got.Holdings[h.Holding], want.Holdings[should[i].Holding], sameStay)
		if h.Payload != should[i].Payload || !sameHolding {
			return fmt.Errorf("it differs from the rpkispool at payload %d, which there is %v", i+1, should[i].Payload)
		}
	}
	if len(have) != len(should) {
		return fmt.Errorf("it has %d payloads, and the rpkispool %d", len(have), len(should))
	}
	return nil
}

// compareObjects compares each cell, and what the footer says of the rows.
func compareObjects(f *File, want *Day) error {
	if _, err := f.groupsWith(""); err != nil {
		return err
	}
	totals := hostTotals{}
	err := compareCells(f, objectTable(), want.objectRows(), func(row objectRow, group, place int) error {
		totals.add(row.object)
		return f.checkPlace(row.object, group, place)
	})
	if err != nil {
		return err
	}
	if !slices.Equal(f.Hosts, totals.largest()) {
		return errors.New("the totals of its hosts are not those of its rows")
	}
	return nil
}

func compareCAs(f *File, got, want *Day) error {
	if err := f.readStates(got); err != nil {
		return err
	}
	if err := compareRuns(got, want, allStates&^payloadStates); err != nil {
		return err
	}
	comparePart := func(part string, keys []string) error {
		var expected []catalogue.CA // the rest of the key at hand
		err := f.eachCA(want, part, unmoved, func(ca catalogue.CA) error {
			if len(expected) == 0 && len(keys) > 0 {
				expected = want.catalogue.CAs(keys[0])
				keys = keys[1:]
			}
			if len(expected) == 0 || !ca.Equal(&expected[0]) {
				return fmt.Errorf("it differs from the archives at the CA %.200s", keyText(ca.Key))
			}
			expected = expected[1:]
			return nil
		})
		if err == nil && len(keys)+len(expected) > 0 {
			return errors.New("it lacks some CAs")
		}
		return err
	}
	lacking, others := want.catalogue.Keys()
	if err := comparePart(lackingPart, lacking); err != nil {
		return err
	}
	return comparePart(othersPart, others)
}
