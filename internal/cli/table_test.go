package cli

import (
	"fmt"
	"strings"
	"testing"
)

func TestATableLinesUpUnderItsHeader(t *testing.T) {
	var out strings.Builder
	table := Table{Out: &out, Header: []string{"STATE", "AS", "REST"}, Separator: " "}
	fmt.Fprint(&table, "not-found AS1 \nvalid AS64")
	fmt.Fprint(&table, "500 a b\n")
	if err := table.Flush(); err != nil {
		t.Fatal(err)
	}
	if want := "STATE      AS       REST\nnot-found  AS1\nvalid      AS64500  a b\n"; out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}
