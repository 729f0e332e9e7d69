package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// settle runs a command that has flags of each kind. It returns the values that are in
// force, or else the error.
func settle(t *testing.T, variables, args string, allowTimes bool) string {
	for variable := range strings.FieldsSeq(variables) {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(EnvName(name), value)
	}
	var inForce []string
	cmd := &cobra.Command{Use: "program", RunE: func(cmd *cobra.Command, _ []string) error {
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if f.Changed {
				inForce = append(inForce, f.Name+"="+f.Value.String())
			}
		})
		return nil
	}}
	flags := cmd.Flags()
	for _, name := range []string{"date", "since", "until", "at"} {
		DayVar(flags, new(time.Time), name, "")
	}
	if allowTimes {
		AllowTimesWithDate(flags)
	}
	CountVar(flags, new(int), "lookback", "")
	flags.String("shard", "", "")
	flags.String("node", "", "")
	flags.Bool("json", false, "")
	flags.StringArray("to", nil, "")
	ListVar(flags, new([]string), "as", "AS", "", func(text string) (string, error) { return text, nil })
	var log strings.Builder
	cmd.SetErr(&log)
	if code := Run(t.Context(), cmd, strings.Fields(args)); code == ExitUsage {
		message, _, _ := strings.Cut(strings.TrimPrefix(log.String(), "program: "), "\n")
		return message
	}
	return strings.Join(inForce, " ")
}

func TestATypedFlagBeatsEachVariableThatConflictsWithIt(t *testing.T) {
	for _, c := range []struct{ variables, args, want string }{
		{"date=20260301", "--since 20260301", "since=20260301"},
		{"date=20260301 since=20260301 until=20260305", "--lookback 3", "until=20260305 lookback=3"},
		{"since=20260301 until=20260305 lookback=3 shard=1/2 node=a", "--date 20260309", "date=20260309 node=a"},
		{"at=20260301 lookback=3", "--since 20260302", "since=20260302"},
		{"date=20260301", "--shard 1/2", "date=20260301 shard=1/2"},
		{"until=20260305", "--since 20260305", "since=20260305 until=20260305"},
		{"until=20260305", "--since 20260306", "since=20260306"},
		{"since=20260306", "--until 20260305", "until=20260305"},
		{"date=never", "--since 20260301", "since=20260301"},
		{"date=20260301 lookback=3", "", "date=20260301 lookback=3"},
		{"as=1,2", "--as 3", "as=3"},
	} {
		t.Run(c.variables+" "+c.args, func(t *testing.T) {
			if got := settle(t, c.variables, c.args, false); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestATimeWithinTheDateIsNoConflictWhereThatIsAllowed(t *testing.T) {
	for _, c := range []struct{ variables, args, want string }{
		{"date=20260302", "--since 20260302", "date=20260302 since=20260302"},
		{"date=20260302", "--since 20260301", "since=20260301"},
		{"date=20260302", "--since 20260302 --until 20260303", "since=20260302 until=20260303"},
		{"since=20260305", "--date 20260302", "date=20260302"},
		{"", "--date 20260302 --since 20260301", "date=20260302 since=20260301"},
		{"", "--date 20260302 --since 20260303", "--date and --since conflict; give either"},
		{"", "--date 20260302 --until 20260301", "--date and --until conflict; give either"},
	} {
		t.Run(c.variables+" "+c.args, func(t *testing.T) {
			if got := settle(t, c.variables, c.args, true); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestWhatIsTypedIsUsedOrRefused(t *testing.T) {
	const twice = " is given more than once, and program takes only one"
	for args, want := range map[string]string{
		"--node a --node b":                  "--node" + twice,
		"--node a --node b --node b":         "--node" + twice,
		"--lookback 1 --lookback 2":          "--lookback" + twice,
		"--json --json=false":                "--json" + twice,
		"--log-level warn --log-level error": "--log-level" + twice,
		"--node a --json --node a --json":    "node=a json=true",
		"--to a --to b --as 1 --as 2,1,3":    "to=[a,b] as=1,2,3",
		"--date 20260301 --since 20260301":   "--date and --since conflict; give either",
		"--lookback 1 --since 20260301":      "since=20260301 lookback=1", // with a warning
	} {
		if got := settle(t, "", args, false); got != want {
			t.Errorf("%s gives %q, want %q", args, got, want)
		}
	}
}
