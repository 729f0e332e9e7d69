package reading

import (
	"errors"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/buckettest"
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
