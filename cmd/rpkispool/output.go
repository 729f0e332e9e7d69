package main

import (
	"bufio"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"rpkispool/internal/cli"
)

// An output is standard output, for results that come while a scan is under way.
type output struct {
	io.Writer
	flush    func() error
	terminal bool
}

// newOutput buffers, except on a terminal. There the first result ends the progress bar.
func newOutput(cmd *cobra.Command, progress *cli.Progress) *output {
	w := cmd.OutOrStdout()
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return &output{afterProgress{w, progress}, func() error { return nil }, true}
	}
	buffered := bufio.NewWriterSize(w, 64<<10)
	return &output{buffered, buffered.Flush, false}
}

// align has a terminal show the lines that follow under a header, in columns. It changes
// nothing for a file or a pipe.
func (o *output) align(t cli.Table) {
	if !o.terminal {
		return
	}
	t.Out = o.Writer
	o.Writer = &t
	o.flush = t.Flush
}

type afterProgress struct {
	w        io.Writer
	progress *cli.Progress
}

func (a afterProgress) Write(p []byte) (int, error) {
	a.progress.Stop()
	return a.w.Write(p)
}

// finish writes out what is buffered, even after a failure. It returns the first
// of three errors: the command's own, that of the output, and that for its gaps.
func (o *output) finish(failure error, left *gaps) error {
	flushErr := o.flush()
	left.nameAbsent()
	if failure != nil {
		return failure
	}
	if flushErr != nil {
		return flushErr
	}
	return left.err()
}
