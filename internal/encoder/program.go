package encoder

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"

	"rpkispool/internal/encoder/delta"
	"rpkispool/internal/format/tarfile"
)

// A program is the installed zstd, with the settings that the draft names.
type program struct {
	cmd    *exec.Cmd
	stdin  io.Closer
	stderr strings.Builder
	w      *bufio.Writer
}

func startProgram(ctx context.Context, w io.Writer, workers int) (*program, error) {
	// Any number of threads from one up gives the same bytes.
	threads := "-T" + strconv.Itoa(workers)
	p := &program{cmd: exec.CommandContext(ctx, "zstd", "-q", "-c", "-19", "--long=27", "--check", threads)}
	p.cmd.Stdout = w
	p.cmd.Stderr = &p.stderr
	stdin, err := p.cmd.StdinPipe()
	if err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("the zstd encoder needs the zstd program: %w", err)
	}
	p.stdin = stdin
	p.w = bufio.NewWriterSize(stdin, 1<<20)
	return p, nil
}

func (p *program) Add(m delta.Member) error {
	return p.write(m.Header, m.Data, tarfile.Padding(int64(len(m.Data))))
}

func (p *program) write(parts ...[]byte) error {
	for _, part := range parts {
		if _, err := p.w.Write(part); err != nil {
			return p.wait(err)
		}
	}
	return nil
}

// Finish leaves the checksum to the program.
func (p *program) Finish(uint64) error {
	if err := p.write(tarfile.End()); err != nil {
		return err
	}
	return p.wait(p.w.Flush())
}

// wait ends the program's input. Its own failure explains a broken pipe.
func (p *program) wait(pipeErr error) error {
	_ = p.stdin.Close() // Wait tells whether the program got all of it.
	if err := p.cmd.Wait(); err != nil {
		return fmt.Errorf("zstd: %w %s", err, strings.TrimSpace(p.stderr.String()))
	}
	return pipeErr
}

func (p *program) Abort() {
	if p.cmd.ProcessState == nil {
		_ = p.cmd.Process.Kill() // It may have ended already.
		_ = p.cmd.Wait()         // Its output is not wanted.
	}
}
