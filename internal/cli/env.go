package cli

import (
	"fmt"
	"os"
	"slices"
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
		if isRepeatable(f) {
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

// readEnvironment sets the flags that the command line has neither set nor overruled.
func readEnvironment(flags *pflag.FlagSet) error {
	typed := typedSettings(flags)
	var err error
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Changed || f.Annotations[typedOnly] != nil || f.Annotations[cobra.FlagSetByCobraAnnotation] != nil {
			return
		}
		for _, text := range variableValues(f) {
			isOverruled := slices.ContainsFunc(typed, func(s setting) bool { return s.overrules(setting{f, text}) })
			if !isOverruled && err == nil {
				err = setFromEnvironment(flags, f.Name, text)
			}
		}
	})
	return err
}

// variableValues returns what a flag's variable holds, which is at most one value unless
// the flag is repeatable.
func variableValues(f *pflag.Flag) []string {
	values := []string{os.Getenv(EnvName(f.Name))}
	if isRepeatable(f) {
		values = strings.FieldsFunc(values[0], func(r rune) bool { return r == ',' || r == '\n' })
	}
	for i := range values {
		// A value from a file or a YAML block often ends in a newline.
		values[i] = strings.TrimSpace(values[i])
	}
	return slices.DeleteFunc(values, func(text string) bool { return text == "" })
}

func setFromEnvironment(flags *pflag.FlagSet, name, value string) error {
	if err := flags.Set(name, value); err != nil {
		return fmt.Errorf("$%s: %w", EnvName(name), err)
	}
	return flags.SetAnnotation(name, fromEnvironment, []string{})
}
