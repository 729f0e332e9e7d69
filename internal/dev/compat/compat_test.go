package compat

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
)

func TestNoticesALostCommandFlagOrVariable(t *testing.T) {
	list := func(change func(work *cobra.Command)) []string {
		newRoot := func() *cobra.Command {
			root, work := &cobra.Command{Use: "program"}, &cobra.Command{Use: "work"}
			work.Flags().String("from", "", "also [$RPKISPOOL_FROM]")
			cli.DayVar(work.Flags(), new(time.Time), "date", "")
			work.Flags().String("typed", "", "")
			cli.TypedOnly(work.Flags(), "typed")
			change(work)
			root.AddCommand(work)
			return root
		}
		return listCommand(t, newRoot, newRoot())
	}
	listing := strings.Join(list(func(*cobra.Command) {}), "\n")
	for want, change := range map[string]func(*cobra.Command){
		"program work":                        func(work *cobra.Command) { work.Use = "other" },
		"program work --from $RPKISPOOL_FROM": func(work *cobra.Command) { cli.TypedOnly(work.Flags(), "from") },
		"program work --date $RPKISPOOL_DATE": func(work *cobra.Command) { cli.TypedOnly(work.Flags(), "date") },
		"program work --typed":                func(work *cobra.Command) { work.ResetFlags() },
	} {
		if got := gone(listing, list(change)); !slices.Contains(got, want) {
			t.Errorf("these are gone: %q, want %q", got, want)
		}
	}
	gainsVariable := func(work *cobra.Command) { work.Flags().Lookup("typed").Annotations = nil }
	if got := gone(listing, list(gainsVariable)); got != nil {
		t.Errorf("these are gone: %q", got)
	}
}
