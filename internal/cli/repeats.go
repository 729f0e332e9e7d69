package cli

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A single is the value of a flag that takes one. It remembers one that a later
// use of the flag has replaced.
type single struct {
	pflag.Value
	given    string
	set      bool
	replaced bool
}

func (s *single) Set(text string) error {
	s.replaced = s.replaced || s.set && text != s.given
	s.given = text
	s.set = true
	return s.Value.Set(text)
}

// watchRepeats has the flags that name a place or a day notice a second value.
func watchRepeats(flags *pflag.FlagSet) {
	for _, name := range []string{"from", "to", "staging", "tables", "date", "at"} {
		if f := flags.Lookup(name); f != nil {
			if _, many := f.Value.(pflag.SliceValue); !many {
				f.Value = &single{Value: f.Value}
			}
		}
	}
}

const overridable = "overridable"

// AllowOverrides makes a repeated flag of cmd a warning in place of wrong usage,
// for a command whose arguments are commonly a unit's and then the operator's.
func AllowOverrides(cmd *cobra.Command) { cmd.Annotations = map[string]string{overridable: "true"} }

// checkRepeats refuses to do only the last of what was asked.
func checkRepeats(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		s, ok := f.Value.(*single)
		switch {
		case !ok || !s.replaced:
		case cmd.Annotations[overridable] != "":
			Logger(cmd).Warn("--" + f.Name + " is given more than once; only the last counts")
		default:
			err = fmt.Errorf("--%s is given more than once, and %s takes only one", f.Name, cmd.CommandPath())
		}
	})
	return err
}
