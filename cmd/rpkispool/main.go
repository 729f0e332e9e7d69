// Rpkispool reads published RPKISPOOL archives: it checks them, finds members,
// answers questions about payloads and routes at any time, and restores a
// validator's cache as it was at any run.
package main

import (
	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
)

func main() { cli.Main(newRoot()) }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "rpkispool",
		Short: "Read RPKISPOOL archives",
		Long: `Rpkispool streams RPKISPOOL archives, whoever made them, from a directory, a
bucket or an HTTP mirror.

Name a mirror with --from, or name archives by path or URL; - is standard input.
A URL is a path, file://, s3://bucket/prefix, gs://bucket/prefix or http(s)://.
A DAY is 2026-03-16, 20260316, 2026/03/16 or yesterday, always in UTC. A TIME is
2026-03-16T07:05:00Z (RFC 3339) or 20260316T070500Z.

Exit codes: 0 done; 1 failed, or found a fault; 2 wrong usage.`,
		Example: `  rpkispool vrps --from out --at 2026-03-16T12:00:00Z
  rpkispool validity --from out --at 2026-03-16T12:00:00Z 192.0.2.0/24 AS64500
  rpkispool history --from out --since 2026-01-01 --until 2026-03-31 --prefix 192.0.2.0/24
  rpkispool nonfunctional --from out --at 2026-03-16T12:00:00Z
  rpkispool verify --from out --date 2026-03-16
  rpkispool ls --from out --date 2026-03-16 --runs
  rpkispool changes --from out --date 2026-03-16 --as 3462
  rpkispool restore --from out --node ams1 --at 20260316T070500Z --to cache`,
	}
	root.AddCommand(newVerifyCommand(), newLsCommand(), newCatCommand(), newRestoreCommand(), newChangesCommand())
	root.AddCommand(newVRPsCommand(), newValidityCommand(), newHistoryCommand(), newVersionsCommand())
	root.AddCommand(newNonFunctionalCommand())
	return root
}
