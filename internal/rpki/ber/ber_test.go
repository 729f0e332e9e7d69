package ber

import (
	"errors"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/limits"
)

func TestLengthsOfEveryForm(t *testing.T) {
	for name, encoding := range map[string]string{
		"short":             "\x04\x03abc",
		"long":              "\x04\x81\x03abc",
		"padded":            "\x04\x84\x00\x00\x00\x03abc",
		"constructed":       "\x24\x07\x04\x01a\x04\x02bc",
		"indefinite":        "\x24\x80\x04\x01a\x04\x02bc\x00\x00",
		"nested indefinite": "\x24\x80\x24\x80\x04\x01a\x00\x00\x04\x02bc\x00\x00",
	} {
		r := NewReader([]byte("\x9f\x81\x01\x02\x00\x00"+encoding+"\x02\x01\x07"), 8)
		r.Skip() // a high tag number
		if got, next := r.Octets(), r.Uint32(); string(got) != "abc" || next != 7 || r.Err() != nil || r.More() {
			t.Errorf("%s: %q, then %d: %v", name, got, next, r.Err())
		}
		for cut := range len(encoding) {
			r := NewReader([]byte(encoding[:cut]), 8)
			if r.Octets(); r.Err() == nil {
				t.Errorf("%s: cut at %d without an error", name, cut)
			}
		}
	}
}

func TestTimes(t *testing.T) {
	for text, want := range map[string]string{
		"491231235959Z":        "2049-12-31T23:59:59Z",
		"500101000000Z":        "1950-01-01T00:00:00Z",
		"2603160705Z":          "2026-03-16T07:05:00Z",
		"260316070500+0100":    "2026-03-16T06:05:00Z",
		"G20260316070500Z":     "2026-03-16T07:05:00Z",
		"G20260316070500.750Z": "2026-03-16T07:05:00Z",
		"G20261316070500Z":     "",
		"G":                    "",
	} {
		content, generalized := strings.CutPrefix(text, "G")
		tag := map[bool]Tag{false: UTCTime, true: GeneralizedTime}[generalized]
		r := NewReader(append([]byte{byte(tag), byte(len(content))}, content...), 1)
		if got := r.Time().Format(time.RFC3339); (r.Err() != nil) != (want == "") || want != "" && got != want {
			t.Errorf("%s: %s, %v; want %q", text, got, r.Err(), want)
		}
	}
}

func TestNestingIsBounded(t *testing.T) {
	for depth, want := range map[int]bool{8: false, 9: true, 1_000_000: true} {
		r := NewReader([]byte(strings.Repeat("\x30\x80", depth)+strings.Repeat("\x00\x00", depth)), 8)
		r.Walk()
		if _, over := errors.AsType[*limits.Error](r.Err()); over != want || !over && r.Err() != nil {
			t.Errorf("depth %d: %v", depth, r.Err())
		}
	}
}

func TestAPlainUTCTimeIsWhatPackageTimeMakesOfIt(t *testing.T) {
	for _, sample := range []string{"490228235959Z", "501201000000Z", "261028191919Z"} {
		if _, ok := plainUTCTime([]byte(sample)); !ok {
			t.Errorf("%s is not plain", sample)
		}
		for i := range len(sample) {
			for c := range byte(128) {
				text, century := []byte(sample), "19"
				text[i] = c
				if text[0] < '5' {
					century = "20"
				}
				want, err := time.Parse("20060102150405Z", century+string(text))
				if got, ok := plainUTCTime(text); ok && (err != nil || got != want) {
					t.Errorf("%q gives %s, want %s: %v", text, got, want, err)
				}
			}
		}
	}
}
