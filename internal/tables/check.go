package tables

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// Check derives the day anew, and fails unless the tables say the same. It returns the
// kinds that it has checked. IsDamage holds for the error if they say something else.
// Tables of another rpkispool are ErrStale.
func (s *Stored) Check(ctx context.Context, scanner *reading.Scanner, day reading.Day) ([]Kind, error) {
	if s.Revision > Revision {
		return nil, s.about(Runs, fmt.Errorf("its revision, %d, is %w, which makes %d", s.Revision, ErrVersion, Revision))
	}
	files, err := s.download(ctx, limits.NewBudget(scanner.Left()))
	if err != nil {
		return nil, err
	}
	// What was made without the initstate, or from one that is not here, cannot be derived again.
	for _, kind := range []Kind{Objects, CAs} {
		if f, err := OpenFile(InMemory(files[kind]), limits.NewBudget(SmallTableMemory)); err != nil || (f.Initstate != Source{}) != day.MayHave(layout.Initstate) {
			delete(files, kind)
		}
	}
	day.Date = s.runs.Date
	want, err := DeriveWhole(ctx, scanner, day, files[Objects] != nil || files[CAs] != nil)
	if err != nil {
		return nil, err
	}
	if want.Source != s.Source {
		return nil, s.about(Runs, ErrStale)
	}
	if kind, err := compareFiles(files, want, scanner.Budget); err != nil {
		return nil, s.about(kind, err)
	}
	return slices.DeleteFunc(slices.Concat(Core, Extra), func(kind Kind) bool { return files[kind] == nil }), nil
}

// compareFiles reads a day's files, and returns the first that does not hold what it should.
func compareFiles(files map[Kind][]byte, want *Day, budget *limits.Budget) (Kind, error) {
	var got *Day
	compare := func(kind Kind) error {
		memory := budget.Share()
		defer memory.Release()
		f, err := OpenFile(InMemory(files[kind]), memory)
		if err != nil {
			return err
		}
		if f.Source != want.Source {
			return errEdition
		}
		if (kind == Objects || kind == CAs) && f.Initstate != want.Initstate {
			return errOtherInitstate
		}
		switch kind {
		case Runs:
			got, err = f.ReadRuns()
			if err != nil {
				return err
			}
			if files[RouterKeys] == nil {
				forgetEmptyStates(got, want)
			}
			return compareRuns(got, want, ccr.Of(ccr.VRPs, ccr.ASPAs))
		case VRPs, VRPsByAS:
			read := f.ReadVRPs
			if kind == VRPsByAS {
				read = f.readVRPsByAS
			}
			got.VRPs = got.VRPs[:0]
			if err := read(got, everything); err != nil {
				return err
			}
			return compareHeld(got, want, got.VRPs, want.VRPs)
		case Objects:
			return compareObjects(f, want)
		case CAs:
			return compareCAs(f, got, want)
		case ASPAs:
			if err := f.ReadASPAs(got, everything); err != nil {
				return err
			}
			return compareHeld(got, want, got.ASPAs, want.ASPAs)
		}
		if err := f.ReadRouterKeys(got, everything); err != nil {
			return err
		}
		if err := compareRuns(got, want, payloadStates); err != nil {
			return err
		}
		return compareHeld(got, want, got.RouterKeys, want.RouterKeys)
	}
	for _, kind := range []Kind{Runs, VRPs, VRPsByAS, ASPAs, RouterKeys, Objects, CAs} {
		if files[kind] == nil && slices.Contains(Extra, kind) {
			continue
		}
		if err := compare(kind); err != nil {
			return kind, err
		}
	}
	return "", nil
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
		return a == b
	}
	if !slices.EqualFunc(got.Faults, want.Faults, sameFault) || !slices.Equal(got.Nodes, want.Nodes) || !slices.EqualFunc(got.Runs, want.Runs, sameRun) {
		return errors.New("its runs or their counts are not those of the rpkispool")
	}
	return nil
}

func compareHeld[T comparable](got, want *Day, have, should []Held[T]) error {
	sameStay := func(a, b Stay) bool {
		return a.From == b.From && a.Until == b.Until && slices.Equal(a.Nodes, b.Nodes)
	}
	for i, h := range have[:min(len(have), len(should))] {
		if h.Payload != should[i].Payload || !slices.EqualFunc(got.Holdings[h.Holding], want.Holdings[should[i].Holding], sameStay) {
			return fmt.Errorf("it differs from the rpkispool at payload %d, which there is %v", i+1, should[i].Payload)
		}
	}
	if len(have) != len(should) {
		return fmt.Errorf("it has %d payloads, and the rpkispool %d", len(have), len(should))
	}
	return nil
}

func compareObjects(f *File, want *Day) error {
	next, stop := iter.Pull(want.catalogue.Objects())
	defer stop()
	totals := hostTotals{}
	err := f.eachObject(want, &CatalogueQuery{}, unmoved, func(got *catalogue.Object) error {
		totals.add(got)
		if o, ok := next(); !ok || !o.Equal(got) {
			return fmt.Errorf("it differs from the archives at %.200q", got.URI)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if o, ok := next(); ok {
		return fmt.Errorf("it lacks %.200q", o.URI)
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
		var expected []catalogue.CA // These are the rest of the key at hand.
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
