package cli

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// EnvName returns the environment variable of a flag.
func EnvName(flag string) string {
	return "RPKISPOOL_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

const typedOnly = "typed only"

// TypedOnly takes their variables from some flags. That is for a flag which a command has
// gained after its release, and whose variable may be set for another command.
func TypedOnly(flags *pflag.FlagSet, names ...string) {
	annotate(flags, names, typedOnly, []string{})
}

func nameEnvironment(flags *pflag.FlagSet) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Annotations[typedOnly] != nil {
			return
		}
		if _, ok := f.Value.(pflag.SliceValue); ok {
			f.Usage += " [$" + EnvName(f.Name) + ", comma-separated]"
		} else {
			f.Usage += " [$" + EnvName(f.Name) + "]"
		}
	})
}

const fromEnvironment = "from the environment"

// FromEnvironment reports whether a flag of cmd was set by its variable, which
// may have been meant for another command.
func FromEnvironment(cmd *cobra.Command, flag string) bool {
	f := cmd.Flags().Lookup(flag)
	return f != nil && f.Annotations[fromEnvironment] != nil
}

// IsTyped reports whether a flag was given on the command line.
func IsTyped(cmd *cobra.Command, flag string) bool {
	return cmd.Flags().Changed(flag) && !FromEnvironment(cmd, flag)
}

// readEnvironment sets the flags that the command line did not.
func readEnvironment(flags *pflag.FlagSet) error {
	var err error
	flags.VisitAll(func(f *pflag.Flag) {
		values := []string{os.Getenv(EnvName(f.Name))}
		if f.Changed || f.Annotations[typedOnly] != nil || f.Annotations[cobra.FlagSetByCobraAnnotation] != nil {
			return
		}
		if _, ok := f.Value.(pflag.SliceValue); ok {
			values = strings.FieldsFunc(values[0], func(r rune) bool { return r == ',' || r == '\n' })
		}
		for _, v := range values {
			// A value from a file or a YAML block often ends in a newline.
			v = strings.TrimSpace(v)
			if v != "" && err == nil {
				err = setFromEnvironment(flags, f.Name, v)
			}
		}
	})
	return err
}

func setFromEnvironment(flags *pflag.FlagSet, name, value string) error {
	if err := flags.Set(name, value); err != nil {
		return fmt.Errorf("$%s: %w", EnvName(name), err)
	}
	return flags.SetAnnotation(name, fromEnvironment, []string{})
}
