package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rpkispool/internal/format/layout"
)

// A flag means the same in each command that has it, as its variable does. So this file
// says for all commands which flags conflict. Two typed flags that conflict are refused.
// A variable that conflicts with a typed flag is not read.

// alternatives are the pairs of flags that choose days or times in different ways.
var alternatives = [][2]string{
	{"at", "date"}, {"at", "since"}, {"at", "until"},
	{"time", "date"}, {"time", "since"}, {"time", "until"},
	{"date", "since"}, {"date", "until"}, {"date", "lookback"}, {"date", "catch-up"}, {"date", "wait"},
	{"since", "lookback"}, {"since", "catch-up"},
}

// fallbacks are the flags whose help says that they count only without their alternative.
// Released commands take both, and must go on doing so. So they get a warning instead.
var fallbacks = []string{"lookback", "catch-up", "wait"}

const refusedIfUnused = "refused if unused"

// RefuseUnused has a command refuse one of the fallbacks beside its alternative.
func RefuseUnused(flags *pflag.FlagSet, name string) {
	annotate(flags, []string{name}, refusedIfUnused, []string{})
}

// undoneBy has, for a typed flag, another whose variable could leave it without effect.
// Whoever types both means that.
var undoneBy = map[string]string{"date": "shard", "tables": "no-tables"}

const narrowable = "narrowable"

// AllowTimesWithDate lets --time, --since and --until pick a part of the day that --date names.
func AllowTimesWithDate(flags *pflag.FlagSet) {
	annotate(flags, []string{"date"}, narrowable, []string{})
}

// A setting is a flag, and the text that the command line or a variable has for it.
type setting struct {
	flag *pflag.Flag
	text string
}

// typedSettings returns those of the command line, as long as no variable has been read.
func typedSettings(flags *pflag.FlagSet) (typed []setting) {
	flags.Visit(func(f *pflag.Flag) { typed = append(typed, setting{f, f.Value.String()}) })
	return typed
}

// moment returns the time that a setting names, if it names one.
func (s setting) moment() (time.Time, bool) {
	one, ok := s.flag.Value.(*single)
	if !ok {
		return time.Time{}, false
	}
	v, ok := one.Value.(*value)
	if !ok || v.parseTime == nil {
		return time.Time{}, false
	}
	t, err := v.parseTime(s.text)
	return t, err == nil
}

// narrows reports whether s picks a part of the day that the other setting names. If
// mayOverhang is set, --since may also lie before that day, and --until after it.
func (s setting) narrows(date setting, mayOverhang bool) bool {
	t, isTime := s.moment()
	day, isDay := date.moment()
	if !isTime || !isDay || date.flag.Annotations[narrowable] == nil {
		return false
	}
	switch layout.Day(t).Compare(day) {
	case -1:
		return mayOverhang && s.flag.Name == "since"
	case +1:
		return mayOverhang && s.flag.Name == "until"
	}
	return true
}

// startsAfter reports whether s is a --since that lies after the other setting, an --until.
func (s setting) startsAfter(until setting) bool {
	if s.flag.Name != "since" || until.flag.Name != "until" {
		return false
	}
	start, hasStart := s.moment()
	end, hasEnd := until.moment()
	return hasStart && hasEnd && start.After(end)
}

// overrules reports whether a typed setting keeps a variable from being read.
func (s setting) overrules(variable setting) bool {
	names := [2]string{s.flag.Name, variable.flag.Name}
	if slices.Contains(alternatives, names) || slices.Contains(alternatives, [2]string{names[1], names[0]}) {
		return !s.narrows(variable, false) && !variable.narrows(s, false)
	}
	return undoneBy[s.flag.Name] == variable.flag.Name || s.startsAfter(variable) || variable.startsAfter(s)
}

// checkConflicts refuses two typed flags of which only one could be used. It returns a
// warning for each fallback that is not.
func checkConflicts(cmd *cobra.Command) (warnings []string, _ error) {
	typed := typedSettings(cmd.Flags())
	for _, a := range typed {
		for _, b := range typed {
			isPair := slices.Contains(alternatives, [2]string{a.flag.Name, b.flag.Name})
			switch {
			case !isPair, a.narrows(b, true), b.narrows(a, true):
			case slices.Contains(fallbacks, b.flag.Name) && b.flag.Annotations[refusedIfUnused] == nil:
				warnings = append(warnings, fmt.Sprintf("--%s has no effect with --%s", b.flag.Name, a.flag.Name))
			default:
				return nil, fmt.Errorf("--%s and --%s conflict; give either", a.flag.Name, b.flag.Name)
			}
		}
	}
	return warnings, nil
}
