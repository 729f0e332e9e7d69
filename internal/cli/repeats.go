package cli

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A single is the value of a flag that takes one. It notices when a later use of the flag
// gives it another.
type single struct {
	pflag.Value
	given    string
	isGiven  bool
	replaced bool
}

func (s *single) Set(text string) error {
	if s.isGiven && text != s.given {
		s.replaced = true
	}
	s.given = text
	s.isGiven = true
	return s.Value.Set(text)
}

// isRepeatable reports whether a flag keeps each value that it is given.
func isRepeatable(f *pflag.Flag) bool {
	switch f.Value.(type) {
	case pflag.SliceValue, *list:
		return true
	}
	return false
}

// watchRepeats has each flag that takes one value notice a second.
func watchRepeats(flags *pflag.FlagSet) {
	flags.VisitAll(func(f *pflag.Flag) {
		if !isRepeatable(f) {
			f.Value = &single{Value: f.Value}
		}
	})
}

// checkRepeats refuses to do only the last of what was asked.
func checkRepeats(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if s, ok := f.Value.(*single); ok && s.replaced {
			err = fmt.Errorf("--%s is given more than once, and %s takes only one", f.Name, cmd.CommandPath())
		}
	})
	return err
}
