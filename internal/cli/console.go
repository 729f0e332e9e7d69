package cli

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

type consoleKey struct{}

// A console is stderr, shared by log lines and, on a terminal, one line of
// progress below them.
type console struct {
	format, level string
	terminal      *os.File // nil if stderr is no terminal

	mu  sync.Mutex
	w   io.Writer
	bar string
}

const eraseLine = "\r\x1b[K"

func newConsole(w io.Writer) *console {
	c := &console{w: w}
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		c.terminal = f
	}
	return c
}

func consoleOf(cmd *cobra.Command) *console {
	if c, ok := cmd.Context().Value(consoleKey{}).(*console); ok {
		return c
	}
	return newConsole(cmd.ErrOrStderr())
}

// Logger returns the log that the command's flags ask for.
func Logger(cmd *cobra.Command) *slog.Logger { return consoleOf(cmd).logger() }

func (c *console) logger() *slog.Logger {
	level := slog.LevelInfo
	_ = level.UnmarshalText([]byte(c.level)) // The flag has checked it.
	opts := &slog.HandlerOptions{Level: level}
	if c.format == "json" {
		return slog.New(slog.NewJSONHandler(c, opts))
	}
	if c.terminal != nil {
		opts.ReplaceAttr = func(groups []string, a slog.Attr) slog.Attr {
			if groups == nil && a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}
	}
	return slog.New(slog.NewTextHandler(c, opts))
}

// Write writes whole lines above the progress bar.
func (c *console) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bar == "" {
		return c.w.Write(p)
	}
	_, err := fmt.Fprintf(c.w, "%s%s%s", eraseLine, p, c.bar)
	return len(p), err
}

// draw replaces the progress bar.
func (c *console) draw(bar string) {
	if width, _, err := term.GetSize(int(c.terminal.Fd())); err == nil && width > 0 {
		bar = bar[:min(len(bar), width-1)] // A line that wraps cannot be erased.
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if bar != c.bar {
		c.bar = bar
		_, _ = io.WriteString(c.w, eraseLine+bar)
	}
}

// fail writes a command's last words.
func (c *console) fail(cmd *cobra.Command, code int, err error) {
	if c.format == "json" {
		c.logger().Error(err.Error(), "exit", code)
		return
	}
	_, _ = fmt.Fprintf(c, "%s: %v\n", cmd.CommandPath(), err)
	if code == ExitUsage {
		_, _ = fmt.Fprintf(c, "See '%s --help'.\n", cmd.CommandPath())
	}
}
