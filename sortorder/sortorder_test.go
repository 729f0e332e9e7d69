package sortorder_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"rpkispool/internal/dev/testenv"
	"rpkispool/sortorder"
)

func TestOrders(t *testing.T) {
	for order, members := range map[sortorder.Order][]sortorder.Member{
		sortorder.Chronological: {
			{Name: "static/zz/zz/old", MTime: 1, Group: "z"},
			{Name: "static/-a/aa/before-digits", MTime: 2},
			{Name: "2026/03/16/20260316T001000Z-ams1.ccr", MTime: 2},
			{Name: "2026/03/16/20260316T001000Z-ams1.log", MTime: 2},
			{Name: "static/Aa/aa/after-digits", MTime: 2, First: true},
		},
		sortorder.Locality: {
			{Name: "static/zz/zz/needed", MTime: 9, First: true, Group: "z"},
			{Name: "2026/03/16/20260316T001000Z-nyc1.ccr", MTime: 5, First: true},
			{Name: "static/zz/zz/a1", MTime: 7, Group: "a"},
			{Name: "static/aa/aa/a2", MTime: 8, Group: "a"},
			{Name: "static/aa/aa/b", MTime: 1, Group: "b"},
			{Name: "2026/03/16/20260316T002000Z-syd1.ccr", MTime: 6},
			{Name: "2026/03/16/20260316T003000Z-ams1.ccr", MTime: 7},
		},
	} {
		for i, a := range members {
			for j, b := range members {
				if got := order.Compare(a, b); (got < 0) != (i < j) || (got > 0) != (i > j) {
					t.Errorf("%s: Compare(%s, %s) = %d", order, a.Name, b.Name, got)
				}
			}
		}
	}
}

func TestParse(t *testing.T) {
	for name, want := range map[string]sortorder.Order{
		"":              sortorder.Locality,
		"chronological": sortorder.Chronological,
		"random":        "",
	} {
		if got, err := sortorder.Parse(name); got != want || (err != nil) != (want == "") {
			t.Errorf("Parse(%q) = %q, %v", name, got, err)
		}
	}
}

func TestAnInitstateAgreesWithAPlainSort(t *testing.T) {
	random := testenv.NewRandom(1)
	var initstate sortorder.Initstate
	var want []sortorder.File
	for range 2000 {
		f := sortorder.File{
			Node:  fmt.Sprint("n", random.IntN(12)),
			Path:  fmt.Sprint("h/", random.IntN(300)),
			Value: uint32(random.IntN(5)),
		}
		had := slices.ContainsFunc(want, func(other sortorder.File) bool { return other.Path == f.Path })
		if initstate.Has(f.Path) != had {
			t.Fatalf("Has(%s) is not %t", f.Path, had)
		}
		initstate.Add(f)
		want = append(want, f)
	}
	slices.SortFunc(want, func(a, b sortorder.File) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Node, b.Node), cmp.Compare(a.Value, b.Value))
	})
	files := initstate.Sort()
	for pass := range 2 {
		if !slices.Equal(slices.Collect(files), want) {
			t.Errorf("pass %d is in another order", pass)
		}
	}
}
