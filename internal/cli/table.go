package cli

import (
	"bytes"
	"io"
	"strings"
)

// A Table shows lines under a header, in columns that line up. Unlike text/tabwriter it
// does not wait for the last line, of which there may be millions: it looks at a batch of
// lines at a time, and its columns only grow.
type Table struct {
	Out    io.Writer
	Header []string
	// Separator ends each cell of a line but the last, which is all that is left.
	Separator string
	// Widths, if it is set, has each line shown at once, in columns at least so wide.
	Widths []int

	isEager, hasBegun bool
	partial           []byte
	rows              [][]string
}

func (t *Table) Write(p []byte) (int, error) {
	const batch = 1000
	if !t.hasBegun {
		t.hasBegun = true
		t.isEager = t.Widths != nil
		t.Widths = append(t.Widths, make([]int, len(t.Header))...)
		t.add(t.Header)
	}
	t.partial = append(t.partial, p...)
	for {
		line, rest, ok := bytes.Cut(t.partial, []byte("\n"))
		if !ok {
			break
		}
		t.add(strings.SplitN(string(line), t.Separator, len(t.Header)))
		t.partial = rest
	}
	if t.isEager || len(t.rows) >= batch {
		return len(p), t.Flush()
	}
	return len(p), nil
}

func (t *Table) add(row []string) {
	for i, cell := range row {
		t.Widths[i] = max(t.Widths[i], len(cell))
	}
	t.rows = append(t.rows, row)
}

// Flush writes the lines that wait.
func (t *Table) Flush() error {
	if len(t.rows) == 0 {
		return nil
	}
	const gap = 2
	var text []byte
	for _, row := range t.rows {
		for i, cell := range row {
			text = append(text, cell...)
			if i+1 < len(row) {
				text = append(text, strings.Repeat(" ", t.Widths[i]-len(cell)+gap)...)
			}
		}
		text = append(bytes.TrimRight(text, " "), '\n')
	}
	t.rows = t.rows[:0]
	_, err := t.Out.Write(text)
	return err
}
