package main

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/cli"
	"rpkispool/internal/questions/routes"
	"rpkispool/internal/questions/timeline"
)

// outcomeOf also returns the number of nodes that have a say.
func outcomeOf(j routes.Judgement) (state, reason string, nodes int) {
	if j.Poll == nil {
		return "unknown", "no-data", 0
	}
	return j.Reason.State().String(), j.Reason.String(), len(j.Poll.Voters)
}

// appendLine does without fmt, since a dump has millions of routes.
func appendLine(j routes.Judgement, line []byte) []byte {
	state, reason, nodes := outcomeOf(j)
	line = append(line, state...)
	line = time.Unix(j.Time, 0).UTC().AppendFormat(append(line, '\t'), time.RFC3339)
	line = j.Prefix.AppendTo(append(line, '\t'))
	line = strconv.AppendUint(append(line, "\tAS"...), uint64(j.Origin), 10)
	line = append(append(line, '\t'), reason...)
	line = strconv.AppendInt(append(line, '\t'), int64(j.Agreeing()), 10)
	line = strconv.AppendInt(append(line, '/'), int64(nodes), 10)
	line = append(line, '\t')
	for i, c := range j.Covering {
		if i > 0 {
			line = append(line, ',')
		}
		line = strconv.AppendUint(append(line, "AS"...), uint64(c.Payload.AS), 10)
		line = c.Payload.Prefix.AppendTo(append(line, ' '))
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

var states = []timeline.State{timeline.Valid, timeline.Invalid, timeline.NotFound}

func appendProse(j routes.Judgement, text []byte) []byte {
	state, reason, nodes := outcomeOf(j)
	fill := strings.NewReplacer("PREFIX", j.Prefix.String(), "ORIGIN", fmt.Sprint("AS", j.Origin))
	why := fill.Replace(explanations[j.Reason])
	text = fmt.Appendf(text, "%s\n%s: %s; %d of %s agreed", state, reason, why, j.Agreeing(), cli.Count(nodes, "node"))
	if j.IsSplit() {
		var votes []string
		for _, s := range states {
			if n := j.Votes.For(s); n > 0 {
				votes = append(votes, fmt.Sprint(n, " ", s))
			}
		}
		text = fmt.Appendf(text, " (split: %s)", strings.Join(votes, ", "))
	}
	text = fmt.Appendf(text, "; the newest run is %s old\n", describeAge(j.Age()))
	for _, c := range j.Covering {
		text = fmt.Appendf(text, "  %s, held by %d of %d\n", vrpPayload(c.Payload).appendText(nil), c.Nodes, nodes)
	}
	return text
}

type jsonJudgement struct {
	State      string         `json:"state"`
	Time       time.Time      `json:"time"`
	Prefix     netip.Prefix   `json:"prefix"`
	AS         uint32         `json:"as"`
	Reason     string         `json:"reason"`
	Nodes      int            `json:"nodes"`
	Of         int            `json:"of"`
	Covering   []jsonCovering `json:"covering"`
	Split      bool           `json:"split"`
	Votes      jsonVotes      `json:"votes"`
	NewestRun  time.Time      `json:"newest_run,omitzero"`
	AgeSeconds *int64         `json:"age_seconds,omitempty"`
	Line       string         `json:"line,omitempty"`
}

type jsonCovering struct {
	AS        uint32       `json:"as"`
	Prefix    netip.Prefix `json:"prefix"`
	MaxLength int          `json:"max_length"`
	Nodes     int          `json:"nodes"`
}

type jsonVotes struct {
	Valid    int `json:"valid"`
	Invalid  int `json:"invalid"`
	NotFound int `json:"not_found"`
}

func newJSONJudgement(j routes.Judgement) jsonJudgement {
	o := jsonJudgement{
		Time: time.Unix(j.Time, 0).UTC(), Prefix: j.Prefix, AS: j.Origin,
		Nodes: j.Agreeing(), Split: j.IsSplit(), Covering: []jsonCovering{},
	}
	o.State, o.Reason, o.Of = outcomeOf(j)
	o.Votes = jsonVotes{j.Votes.For(timeline.Valid), j.Votes.For(timeline.Invalid), j.Votes.For(timeline.NotFound)}
	for _, c := range j.Covering {
		o.Covering = append(o.Covering, jsonCovering{c.Payload.AS, c.Payload.Prefix, c.Payload.MaxLength, c.Nodes})
	}
	if j.Poll != nil {
		o.NewestRun = j.Poll.Newest
		o.AgeSeconds = new(int64(j.Age().Seconds()))
	}
	return o
}

func (o jsonJudgement) appendTo(line []byte) []byte {
	data, _ := json.Marshal(o) // This cannot fail, since each time was parsed with a year of four digits.
	return append(append(line, data...), '\n')
}

func appendJSON(j routes.Judgement, line []byte) []byte { return newJSONJudgement(j).appendTo(line) }
