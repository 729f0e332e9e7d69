package main

import (
	"fmt"
	"io"
	"sort"
	"strings"

	"rpkispool/internal/limits"
	"rpkispool/internal/questions/routes"
)

// An annotator writes each line of the input once, and appends three columns to those
// that have a route. A line with several origins has their verdicts in each column, with
// "_" between them.
type annotator struct {
	out    io.Writer
	memory *limits.Budget

	lines    []keptLine // yet to be written
	routes   int        // how many have been kept
	verdicts [][]string // those that have come for the first of the lines
}

type keptLine struct {
	text         string
	first, count int // its routes' places in the batch
	isHeader     bool
}

var annotatorHeader = []string{"rpki_state", "rpki_reason", "rpki_nodes"}

func appendBrief(j routes.Judgement, text []byte) []byte {
	state, reason, nodes := outcomeOf(j)
	return fmt.Appendf(text, "%s %s %d/%d", state, reason, j.Agreeing(), nodes)
}

func (a *annotator) keep(line routes.Line) error {
	const perLine = 80
	a.lines = append(a.lines, keptLine{line.Text, a.routes, len(line.Routes), line.IsHeader})
	a.routes += len(line.Routes)
	return a.memory.Hold(perLine + len(line.Text))
}

// appendJSON adds its line to a route's object.
func (a *annotator) appendJSON(j routes.Judgement, text []byte) []byte {
	i := sort.Search(len(a.lines), func(i int) bool { return a.lines[i].first+a.lines[i].count > j.Place })
	o := newJSONJudgement(j)
	o.Line = a.lines[i].text
	return o.appendTo(text)
}

// write takes what appendBrief gives for the next route.
func (a *annotator) write(brief []byte) error {
	if err := a.writeOthers(); err != nil {
		return err
	}
	a.verdicts = append(a.verdicts, strings.Fields(string(brief)))
	if len(a.verdicts) < a.lines[0].count {
		return nil
	}
	columns := a.verdicts[0]
	for _, verdict := range a.verdicts[1:] {
		for i := range columns {
			columns[i] += "_" + verdict[i]
		}
	}
	a.verdicts = a.verdicts[:0]
	return a.writeLine(columns)
}

// writeOthers writes the lines up to the next that has a route.
func (a *annotator) writeOthers() error {
	for len(a.lines) > 0 && a.lines[0].count == 0 {
		var columns []string
		if a.lines[0].isHeader {
			columns = annotatorHeader
		}
		if err := a.writeLine(columns); err != nil {
			return err
		}
	}
	return nil
}

func (a *annotator) writeLine(columns []string) error {
	text := a.lines[0].text
	a.lines = a.lines[1:]
	_, err := fmt.Fprintln(a.out, strings.Join(append([]string{text}, columns...), separatorOf(text)))
	return err
}

// separatorOf returns what a line has between its columns, or else a tab.
func separatorOf(line string) string {
	line, _, _ = strings.Cut(line, "{") // An AS_SET has commas of its own.
	if i := strings.IndexAny(line, "\t|;,"); i >= 0 {
		return line[i : i+1]
	}
	return "\t"
}
