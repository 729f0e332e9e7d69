package encoder

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"rpkispool/internal/format/tarfile"
)

// A program is the installed zstd, with the settings that the draft names.
type program struct {
	cmd    *exec.Cmd
	stdin  io.Closer
	stderr strings.Builder
	w      *bufio.Writer
	hash   *xxhash.Digest
	size   int64
	header []byte
}

func startProgram(ctx context.Context, w io.Writer, workers int) (*program, error) {
	// Any number of threads from one up gives the same bytes.
	p := &program{cmd: exec.CommandContext(ctx, "zstd", "-q", "-c", "-19", "--long=27", "--check", "-T"+strconv.Itoa(workers)), hash: xxhash.New()}
	p.cmd.Stdout, p.cmd.Stderr = w, &p.stderr
	stdin, err := p.cmd.StdinPipe()
	if err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("the zstd encoder needs the zstd program: %w", err)
	}
	p.stdin, p.w = stdin, bufio.NewWriterSize(io.MultiWriter(stdin, p.hash), 1<<20)
	return p, nil
}

func (p *program) Add(m Member) error {
	name, mtime, data := m.Name, m.MTime, m.Data
	size := int64(len(data))
	p.header = tarfile.AppendHeader(p.header[:0], name, size, mtime)
	return p.write(p.header, data, tarfile.Padding(size))
}

func (p *program) write(parts ...[]byte) error {
	for _, part := range parts {
		p.size += int64(len(part))
		if _, err := p.w.Write(part); err != nil {
			return p.wait(err)
		}
	}
	return nil
}

func (p *program) Finish() (int64, uint64, error) {
	if err := p.write(tarfile.End()); err != nil {
		return 0, 0, err
	}
	err := p.wait(p.w.Flush())
	return p.size, p.hash.Sum64(), err
}

// wait ends the program's input. Its own failure explains a broken pipe.
func (p *program) wait(pipeErr error) error {
	_ = p.stdin.Close() // Wait tells whether the program got all of it
	if err := p.cmd.Wait(); err != nil {
		return fmt.Errorf("zstd: %w %s", err, strings.TrimSpace(p.stderr.String()))
	}
	return pipeErr
}

func (p *program) Abort() {
	if p.cmd.ProcessState == nil {
		_ = p.cmd.Process.Kill() // it may have ended already
		_ = p.cmd.Wait()         // and its output is not wanted
	}
}
