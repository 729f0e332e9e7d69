package cli

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
)

// value is a flag that has its own syntax.
type value struct {
	kind      string
	text      string
	set       func(string) error
	parseTime func(string) (time.Time, error) // only of a flag that takes a day or a time
}

func (v *value) Type() string   { return v.kind }
func (v *value) String() string { return v.text }

func (v *value) Set(s string) error {
	v.text = s
	return v.set(s)
}

// Var defines a flag that set parses. Help shows kind as its argument, and def,
// if not empty, as its default.
func Var(flags *pflag.FlagSet, name, kind, def, usage string, set func(string) error) {
	flags.Var(&value{kind: kind, text: def, set: set}, name, usage)
}

// A list is a flag that may be repeated, or hold several values between commas.
type list struct {
	kind  string
	texts []string
	add   func(string) error
}

func (l *list) Type() string   { return l.kind }
func (l *list) String() string { return strings.Join(l.texts, ",") }

func (l *list) Set(texts string) error {
	for text := range strings.SplitSeq(texts, ",") {
		text = strings.TrimSpace(text)
		if slices.Contains(l.texts, text) {
			continue
		}
		if err := l.add(text); err != nil {
			return err
		}
		l.texts = append(l.texts, text)
	}
	return nil
}

// ListVar defines a flag that appends each of its values to *p. Help shows kind as its argument.
func ListVar[T any](flags *pflag.FlagSet, p *[]T, name, kind, usage string, parse func(string) (T, error)) {
	add := func(text string) error {
		value, err := parse(text)
		if err == nil {
			*p = append(*p, value)
		}
		return err
	}
	flags.Var(&list{kind: kind, add: add}, name, usage+"; may be repeated")
}

// Require makes it a usage error to leave out any of the flags.
func Require(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		if err := cmd.MarkFlagRequired(name); err != nil {
			panic(err) // The flag is not defined.
		}
	}
}

func annotate(flags *pflag.FlagSet, names []string, key string, values []string) {
	for _, name := range names {
		if err := flags.SetAnnotation(name, key, values); err != nil {
			panic(err) // The flag is not defined.
		}
	}
}

// ChoiceVar defines a flag that takes one of choices, by default the first.
func ChoiceVar(flags *pflag.FlagSet, p *string, name, usage string, choices ...string) {
	*p = choices[0]
	Var(flags, name, strings.Join(choices, "|"), *p, usage, func(s string) error {
		if !slices.Contains(choices, s) {
			return fmt.Errorf("choose from %s", strings.Join(choices, ", "))
		}
		*p = s
		return nil
	})
}

// DayVar defines a flag that takes a day. Without the flag *p stays as it is.
func DayVar(flags *pflag.FlagSet, p *time.Time, name, usage string) {
	parse := func(text string) (time.Time, error) { return layout.ParseDay(text, time.Now()) }
	flags.Var(newTimeValue("DAY", p, parse), name, usage)
}

// TimeVar defines a flag that takes a time. Without the flag *p stays as it is.
func TimeVar(flags *pflag.FlagSet, p *time.Time, name, usage string, parse func(string) (time.Time, error)) {
	flags.Var(newTimeValue("TIME", p, parse), name, usage)
}

func newTimeValue(kind string, p *time.Time, parse func(string) (time.Time, error)) *value {
	set := func(text string) (err error) {
		*p, err = parse(text)
		return err
	}
	return &value{kind: kind, set: set, parseTime: parse}
}

// DurationVar defines a flag that takes a duration such as 90m, 36h or 90d. The help shows
// def as its default, which the caller has put in *p.
func DurationVar(flags *pflag.FlagSet, p *time.Duration, name, def, usage string) {
	Var(flags, name, "DURATION", def, usage, func(s string) error {
		unit := time.Duration(1)
		if days, ok := strings.CutSuffix(s, "d"); ok && !strings.ContainsAny(days, "hms") {
			s = days + "h"
			unit = 24
		}
		d, err := time.ParseDuration(s)
		if err != nil || d < 0 || d > math.MaxInt64/unit {
			return errors.New("write a duration such as 0, 90m, 36h or 90d")
		}
		*p = d * unit
		return nil
	})
}

// BytesVar defines a flag that takes a size such as 512MiB, 2Gi or 1GB. Its
// default is *p.
func BytesVar(flags *pflag.FlagSet, p *int64, name, usage string) {
	def := ""
	if *p > 0 {
		def = strings.NewReplacer(" ", "", ".0", "").Replace(humanize.IBytes(uint64(*p)))
	}
	Var(flags, name, "SIZE", def, usage, func(s string) error {
		n, err := humanize.ParseBytes(s)
		// The parser drops commas, and would read 1,5GiB as 15 GiB.
		if err != nil || n == 0 || n > math.MaxInt64 || strings.Contains(s, ",") {
			return errors.New("write a size above zero, such as 512MiB, 1.5GiB or 1GB")
		}
		*p = int64(n)
		return nil
	})
}

// CountVar defines a flag that takes a number above zero. Its default is *p.
func CountVar(flags *pflag.FlagSet, p *int, name, usage string) {
	def := ""
	if *p > 0 {
		def = strconv.Itoa(*p)
	}
	Var(flags, name, "N", def, usage, func(s string) (err error) {
		*p, err = strconv.Atoi(s)
		if err != nil || *p < 1 {
			return errors.New("write a whole number above zero")
		}
		return nil
	})
}

// MemoryVar defines the flag whose value is for UseMemory.
func MemoryVar(flags *pflag.FlagSet, p *int64) {
	BytesVar(flags, p, limits.MemoryFlag, "memory to plan for (default: the cgroup's limit, or else 2GiB)")
	Group(flags, limitFlags, limits.MemoryFlag)
}

// LimitFlags sets *l to the default limits and defines the flags that change them.
func LimitFlags(flags *pflag.FlagSet, l *limits.Limits) {
	*l = limits.Default()
	BytesVar(flags, &l.ObjectSize, limits.ObjectSizeFlag, "largest RPKI object")
	BytesVar(flags, &l.RunFileSize, limits.RunFileSizeFlag, "largest CCR, log or other file of a run")
	CountVar(flags, &l.NameLength, limits.NameLengthFlag, "longest member name, in bytes")
	CountVar(flags, &l.Members, limits.MembersFlag, "most members in one input")
	BytesVar(flags, &l.Expanded, limits.ExpandedFlag, "largest input, decompressed")
	BytesVar(flags, &l.Window, limits.WindowFlag, "largest Zstandard window of an input")
	CountVar(flags, &l.Nesting, limits.NestingFlag, "deepest nesting of ASN.1 values")
	Group(flags, limitFlags, limits.ObjectSizeFlag, limits.RunFileSizeFlag, limits.NameLengthFlag,
		limits.MembersFlag, limits.ExpandedFlag, limits.WindowFlag, limits.NestingFlag)
}

// HostLimitFlags follows LimitFlags in a command that builds days from the intake.
func HostLimitFlags(flags *pflag.FlagSet, l *limits.Limits) {
	CountVar(flags, &l.HostMembers, limits.HostMembersFlag,
		"most objects of one host in a node's snapshot, or in its runs of a day")
	BytesVar(flags, &l.HostSize, limits.HostSizeFlag, "most bytes of those objects")
	Group(flags, limitFlags, limits.HostMembersFlag, limits.HostSizeFlag)
}
