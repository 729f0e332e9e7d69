package cli

import (
	"fmt"
	"strconv"

	"github.com/spf13/pflag"

	"rpkispool/internal/limits"
)

// UseArchiveLimits changes the defaults of LimitFlags to limits.Archive, for a
// command whose inputs are whole archives.
func UseArchiveLimits(flags *pflag.FlagSet) {
	l := limits.Archive()
	for name, text := range map[string]string{
		limits.MembersFlag:  strconv.Itoa(l.Members),
		limits.ExpandedFlag: fmt.Sprintf("%dGiB", l.Expanded>>30),
	} {
		f := flags.Lookup(name)
		if err := f.Value.Set(text); err != nil {
			panic(err) // The text is ours.
		}
		f.DefValue = text
	}
}
