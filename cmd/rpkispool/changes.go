package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/reading"
	"rpkispool/internal/reading/changes"
)

func newChangesCommand() *cobra.Command {
	var (
		src    source
		within span
		filter changes.Filter
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "changes (--from URL --date DAY | ARCHIVE...)",
		Short: "List the ROA payloads and ASPAs that appeared or went",
		Long: `Print a line for each payload that appears or goes between a node's consecutive CCRs:

  TIME NODE ADD|DEL ROA AS PREFIX MAXLENGTH
  TIME NODE ADD|DEL ASPA CUSTOMER PROVIDER,...

A node's first CCR is its baseline, and gives no lines without --initial.`,
		Example: `  rpkispool changes --from out --date 2026-03-16 --node ams1
  rpkispool changes --from out --since 2026-03-01 --until 2026-03-07 --prefix 192.0.2.0/24
  rpkispool changes 20260316-rpkispool.tar.zst --as 3462 --json`,
	}
	src.define(cmd)
	src.defineDate(cmd)
	flags := cmd.Flags()
	within.define(flags)
	listVar(flags, &filter.Nodes, "node", "NAME", "only this node", parseNode)
	listVar(flags, &filter.ASes, "as", "AS", "only this origin, or this customer or provider of an ASPA", parseAS)
	listVar(flags, &filter.Prefixes, "prefix", "PREFIX", "only ROA payloads that cover this prefix or address, or lie within it", parsePrefix)
	flags.BoolVar(&filter.Initial, "initial", false, "start with an ADD for all that each node's first CCR has")
	flags.BoolVar(&asJSON, "json", false, "print a JSON object for each change")
	src.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		scanner, progress := src.scanner(cmd)
		defer progress.Stop()
		left, out := &gaps{cmd: cmd}, newOutput(cmd, progress)
		filter.Since, filter.Until = within.since, within.until
		f := &changes.Follower{Scanner: scanner, Filter: filter, Skip: left.skip, Emit: changePrinter(out, asJSON)}
		err := src.eachDay(cmd, args, within, left, func(day reading.Day) error { return f.Follow(cmd.Context(), day) })
		if err := cmp.Or(err, out.flush(), left.err()); err != nil {
			return err
		}
		for _, node := range filter.Nodes {
			if !f.Seen(node) {
				return fmt.Errorf("found no CCR of %s", node)
			}
		}
		return nil
	}
	return cmd
}

func parseAS(text string) (uint32, error) {
	as, err := strconv.ParseUint(strings.TrimPrefix(strings.ToUpper(text), "AS"), 10, 32)
	if err != nil {
		return 0, errors.New("write an AS number such as 64496 or AS64496")
	}
	return uint32(as), nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Prefix(addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, errors.New("write a prefix such as 192.0.2.0/24 or 2001:db8::/32, or an address")
	}
	return prefix.Masked(), nil
}

type jsonChange struct {
	Time      time.Time    `json:"time"`
	Node      string       `json:"node"`
	Action    string       `json:"action"`
	Type      string       `json:"type"`
	AS        uint32       `json:"as"`
	Prefix    netip.Prefix `json:"prefix,omitzero"`
	MaxLength *int         `json:"max_length,omitempty"`
	Providers []uint32     `json:"providers,omitzero"`
}

func changePrinter(out output, asJSON bool) func(changes.Change) error {
	var line []byte
	encoder := json.NewEncoder(out)
	return func(c changes.Change) error {
		j := jsonChange{Time: c.Time, Node: c.Node, Action: "DEL"}
		if c.Added {
			j.Action = "ADD"
		}
		if c.VRP != nil {
			j.Type, j.AS, j.Prefix, j.MaxLength = "ROA", c.VRP.AS, c.VRP.Prefix, &c.VRP.MaxLength
		} else {
			j.Type, j.AS, j.Providers = "ASPA", c.ASPA.Customer, append([]uint32{}, c.ASPA.Providers...)
		}
		if asJSON {
			return encoder.Encode(j)
		}
		line = j.appendText(line[:0])
		_, err := out.Write(line)
		return err
	}
}

func (j jsonChange) appendText(line []byte) []byte {
	line = fmt.Appendf(j.Time.AppendFormat(line, time.RFC3339), " %s %s %s AS%d", j.Node, j.Action, j.Type, j.AS)
	if j.MaxLength != nil {
		line = fmt.Appendf(j.Prefix.AppendTo(append(line, ' ')), " %d", *j.MaxLength)
	}
	separator := " "
	for _, as := range j.Providers {
		line, separator = fmt.Appendf(line, "%sAS%d", separator, as), ","
	}
	return append(line, '\n')
}
