package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/questions/timeline"
)

func newValidityCommand() *cobra.Command {
	var (
		q      question
		at     time.Time
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "validity --from URL (--at TIME PREFIX AS | -)",
		Short: "Tell whether a route was valid, invalid or not-found",
		Long: `Judge a route by RFC 6811, against the ROA payloads that more than half of the nodes
held at TIME. Print its state, the reason, how many nodes agree, and the covering
payloads. The exit code is 0 whatever the state.

With -, read lines of time, prefix and AS from standard input, in any order. With
--at they need no time. Each route gets a line, in the same order and with tabs between:

  STATE TIME PREFIX AS REASON AGREEING/NODES PAYLOAD,...

A line that is no route is named. A route of a time without data is "unknown".
Either makes it exit 1 once the others are judged.`,
		Example: `  rpkispool validity --from out --at 2026-03-16T12:00:00Z 192.0.2.0/24 AS64500
  rpkispool validity --from out - < routes.csv`,
		Args: cobra.RangeArgs(1, 2),
	}
	q.define(cmd)
	defineAt(cmd, &at)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object for each route")
	q.defineLimits(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		format := judgement.appendLine
		if args[0] != "-" {
			format = judgement.appendProse
		}
		if asJSON {
			format = judgement.appendJSON
		}
		if len(args) == 1 && args[0] == "-" {
			return q.ask(cmd, func(a asking) error { return (&docket{asking: a, cmd: cmd, query: q.Query, format: format}).run(at) })
		}
		route, err := parseRoute(args, at)
		if err != nil {
			return cli.Usage(err)
		}
		q.Prefixes = []netip.Prefix{route.Prefix}
		return q.ask(cmd, func(a asking) error {
			m, err := timeline.At(cmd.Context(), a.mirror, at, q.Query)
			if err != nil {
				return err
			}
			a.left.skipFaults(m.Faults)
			j := judgement{route, &timeline.Verdict{}, len(m.Runs)}
			m.Judge(route.Route, j.Verdict)
			_, err = a.out.Write(format(j, nil))
			return err
		})
	}
	return cmd
}

func parseRoute(args []string, at time.Time) (r routes.Route, err error) {
	if len(args) != 2 || at.IsZero() {
		return r, errors.New("give --at, a prefix and an AS, or - to read routes from standard input")
	}
	prefix, origin := args[0], args[1]
	if _, err := routes.ParseOrigin(prefix); err == nil {
		prefix, origin = origin, prefix
	}
	if r.Prefix, err = routes.ParsePrefix(prefix); err != nil {
		return r, fmt.Errorf("%q: %w", prefix, err)
	}
	if r.Origin, err = routes.ParseOrigin(origin); err != nil {
		return r, fmt.Errorf("%q: %w", origin, err)
	}
	r.Time = at.Unix()
	return r, nil
}

// A judgement is a route and its verdict. With no nodes it has none.
type judgement struct {
	routes.Route
	*timeline.Verdict
	nodes int
}

func (j judgement) state() (state, reason string) {
	if j.nodes == 0 {
		return "unknown", "no-data"
	}
	return j.Reason.State(), j.Reason.String()
}

// appendLine does without fmt, since a dump has millions of routes.
func (j judgement) appendLine(line []byte) []byte {
	state, reason := j.state()
	line = time.Unix(j.Time, 0).UTC().AppendFormat(append(append(line, state...), '\t'), time.RFC3339)
	line = strconv.AppendUint(append(j.Prefix.AppendTo(append(line, '\t')), "\tAS"...), uint64(j.Origin), 10)
	line = strconv.AppendInt(append(append(append(line, '\t'), reason...), '\t'), int64(j.Agreeing), 10)
	line = append(strconv.AppendInt(append(line, '/'), int64(j.nodes), 10), '\t')
	for i, c := range j.Covering {
		if i > 0 {
			line = append(line, ',')
		}
		line = c.Payload.Prefix.AppendTo(append(strconv.AppendUint(append(line, "AS"...), uint64(c.Payload.AS), 10), ' '))
		line = strconv.AppendInt(append(line, ' '), int64(c.Payload.MaxLength), 10)
	}
	return append(line, '\n')
}

var explanations = map[timeline.Reason]string{
	timeline.Uncovered:   "no payload covers PREFIX",
	timeline.WrongOrigin: "no payload that covers PREFIX allows the origin ORIGIN",
	timeline.TooSpecific: "PREFIX is longer than the maximum length that ORIGIN is allowed",
	timeline.Matched:     "a payload allows ORIGIN to announce PREFIX",
}

func (j judgement) appendProse(text []byte) []byte {
	state, reason := j.state()
	why := strings.NewReplacer("PREFIX", j.Prefix.String(), "ORIGIN", fmt.Sprint("AS", j.Origin)).Replace(explanations[j.Reason])
	text = fmt.Appendf(text, "%s\n%s: %s; %d of %s agreed\n", state, reason, why, j.Agreeing, cli.Count(j.nodes, "node"))
	for _, c := range j.Covering {
		text = fmt.Appendf(vrpPayload(c.Payload).appendText(append(text, "  "...)), ", held by %d of %d\n", c.Nodes, j.nodes)
	}
	return text
}

type jsonJudgement struct {
	State    string         `json:"state"`
	Time     time.Time      `json:"time"`
	Prefix   netip.Prefix   `json:"prefix"`
	AS       uint32         `json:"as"`
	Reason   string         `json:"reason"`
	Nodes    int            `json:"nodes"`
	Of       int            `json:"of"`
	Covering []jsonCovering `json:"covering"`
}

type jsonCovering struct {
	AS        uint32       `json:"as"`
	Prefix    netip.Prefix `json:"prefix"`
	MaxLength int          `json:"max_length"`
	Nodes     int          `json:"nodes"`
}

func (j judgement) appendJSON(line []byte) []byte {
	state, reason := j.state()
	o := jsonJudgement{state, time.Unix(j.Time, 0).UTC(), j.Prefix, j.Origin, reason, j.Agreeing, j.nodes, []jsonCovering{}}
	for _, c := range j.Covering {
		o.Covering = append(o.Covering, jsonCovering{c.Payload.AS, c.Payload.Prefix, c.Payload.MaxLength, c.Nodes})
	}
	data, _ := json.Marshal(o) // cannot fail, since each time was parsed with a year of four digits
	return append(append(line, data...), '\n')
}
