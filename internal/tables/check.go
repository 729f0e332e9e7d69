package tables

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"rpkispool/internal/reading"
)

// Check derives the day anew, and fails unless the tables say the same. IsDamage
// holds for the error if they do not. Tables of another rpkispool are ErrStale.
func (s *Stored) Check(ctx context.Context, scanner *reading.Scanner, day reading.Day) error {
	want, err := DeriveWhole(ctx, scanner, day)
	if err != nil {
		return err
	}
	if want.Source != s.Source {
		return s.about(Runs, ErrStale)
	}
	files, err := s.Download(ctx)
	if err != nil {
		return err
	}
	want.Move(s.runs.Date)
	kind, err := Compare(files, want)
	return s.about(kind, err)
}

// Compare reads a day's files, and returns the first that does not hold what it should.
func Compare(files map[Kind][]byte, want *Day) (Kind, error) {
	// A table that takes more memory than the day it should equal is another.
	room := 1<<20 + 4*HeldSize*(len(want.VRPs)+len(want.ASPAs)) + 256*len(want.Nodes)*len(want.Runs)
	for _, h := range want.Holdings {
		room += 256 * (len(h) + len(want.Nodes))
	}
	grow := func(n int) error {
		if room -= n; room < 0 {
			return errors.New("it has more rows than the rpkispool gives")
		}
		return nil
	}
	var got *Day
	check := func(kind Kind) error {
		f, err := OpenFile(InMemory(files[kind]))
		if err != nil {
			return err
		}
		if f.Source != want.Source {
			return errEdition
		}
		switch kind {
		case Runs:
			got, err = f.ReadRuns()
			if err != nil {
				return err
			}
			return compareRuns(got, want)
		case VRPs:
			if err := f.ReadVRPs(got, Selection{}, grow); err != nil {
				return err
			}
			return compareHeld(got, want, got.VRPs, want.VRPs)
		default:
			if err := f.ReadASPAs(got, Selection{}, grow); err != nil {
				return err
			}
			return compareHeld(got, want, got.ASPAs, want.ASPAs)
		}
	}
	for _, kind := range []Kind{Runs, VRPs, ASPAs} {
		if err := check(kind); err != nil {
			return kind, err
		}
	}
	return "", nil
}

func compareRuns(got, want *Day) error {
	// A fault's wording may change with the release.
	sameFaults := slices.EqualFunc(got.Faults, want.Faults, func(a, b Fault) bool { return a.Member == b.Member })
	if !sameFaults || !slices.Equal(got.Nodes, want.Nodes) || !slices.Equal(got.Runs, want.Runs) {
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
