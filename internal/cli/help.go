package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// The headings of flags that are rarely needed, in their order.
const (
	RareFlags    = "Rarely needed"
	MetricsFlags = "Metrics"
	limitFlags   = "Limits"
)

const headingKey = "heading"

// Group shows some flags under a heading, after the command's own.
func Group(flags *pflag.FlagSet, heading string, names ...string) {
	annotate(flags, names, headingKey, []string{heading})
}

// groupFlagsInHelp changes cobra's template only where it lists a command's flags.
func groupFlagsInHelp(root *cobra.Command) {
	template := strings.Replace(root.UsageTemplate(), ".LocalFlags.FlagUsages", "groupedUsages .LocalFlags", 1)
	root.SetUsageTemplate(template)
}

func init() { cobra.AddTemplateFunc("groupedUsages", groupedUsages) }

func groupedUsages(flags *pflag.FlagSet) string {
	const own = ""
	groups := map[string]*pflag.FlagSet{}
	last := []string{RareFlags, MetricsFlags, limitFlags}
	var headings []string
	flags.VisitAll(func(f *pflag.Flag) {
		heading := strings.Join(f.Annotations[headingKey], "")
		if groups[heading] == nil {
			groups[heading] = &pflag.FlagSet{}
			if heading != own && !slices.Contains(last, heading) {
				headings = append(headings, heading)
			}
		}
		groups[heading].AddFlag(f)
	})
	var text strings.Builder
	for _, heading := range slices.Concat([]string{own}, headings, last) {
		if groups[heading] == nil {
			continue
		}
		if heading != own {
			text.WriteString("\n" + heading + ":\n")
		}
		text.WriteString(groups[heading].FlagUsages())
	}
	return text.String()
}
