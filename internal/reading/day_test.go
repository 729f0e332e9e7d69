package reading

import (
	"errors"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/daytest"
)

func TestDayIsFoundInAMirrorOrElseInAFlatFolder(t *testing.T) {
	b := buckettest.Dir(t.TempDir())
	for _, key := range []string{"2026/03/01/20260301-rpkispool.tar.zst", "2026/03/01/SHA256", "20260301-initstate.tar.zst", "20260302-rpkispool.tar.zst", "SHA256"} {
		buckettest.Put(t, b, key, key)
	}
	march := func(day int) time.Time { return time.Date(2026, 3, day, 0, 0, 0, 0, time.UTC) }
	for day, dir := range map[int]string{1: "2026/03/01/", 2: ""} {
		d, err := OpenDay(t.Context(), b, march(day))
		if err != nil || len(d.Archives) != 1 || d.Archives[0].URL != b.String()+"/"+dir+d.Archives[0].Name {
			t.Fatalf("day %d is %+v, %v", day, d, err)
		}
		if list, err := d.SideFile(t.Context(), "SHA256"); err != nil || string(list) != dir+"SHA256" {
			t.Errorf("beside day %d lies %q, %v", day, list, err)
		}
	}
	if _, err := OpenDay(t.Context(), b, march(3)); !errors.Is(err, ErrAbsent) || !strings.Contains(err.Error(), "2026/03/03/") {
		t.Errorf("got error %v", err)
	}
}

func TestAnArchiveThatTheRecordListsCannotBePassedOver(t *testing.T) {
	for name, lost := range map[string][]string{
		"by its report": {daytest.Initstate, daytest.Claims + "1.json", daytest.Sums},
		"by SHA256":     {daytest.Initstate, daytest.Claims + "1.json", daytest.Report},
		"by its claim":  {daytest.Initstate, daytest.Sums, daytest.Report},
	} {
		b, edition := buckettest.NewMemory(), daytest.Edition{Tag: "day"}
		edition.Put(t, b)
		edition.Claim(t, b, 1)
		b.Remove(lost...)
		d, err := OpenDay(t.Context(), b, daytest.Day)
		if err != nil || len(d.Archives) != 2 {
			t.Fatalf("%s: got %+v and %v", name, d, err)
		}
		if _, err := d.Archives[0].Open(t.Context()); err == nil || !strings.Contains(err.Error(), daytest.Initstate) {
			t.Errorf("%s: the initstate opens with %v", name, err)
		}
	}
	b := buckettest.NewMemory()
	daytest.Edition{Tag: "day", Snapshotless: true}.Put(t, b)
	if d, err := OpenDay(t.Context(), b, daytest.Day); err != nil || len(d.Archives) != 1 {
		t.Errorf("a day that never had an initstate is %+v, %v", d, err)
	}
}
