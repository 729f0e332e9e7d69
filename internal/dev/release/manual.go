package main

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// A command is a program or one of its subcommands, as its words and its summary.
type command struct {
	words   []string
	summary string
}

func (c command) page() string { return strings.Join(c.words, "-") }

var (
	listedCommand = regexp.MustCompile(`(?m)^(\w+)\t(.*)$`)
	helpHeading   = regexp.MustCompile(`^[A-Z][A-Za-z ]*:$`)
	helpFlag      = regexp.MustCompile(`^ +((?:-\w, )?--\S+(?: \S+)?)  +(.*)$`)
)

var summaries = map[string]string{
	"collector": "capture a validator's runs, and gather them from many nodes",
	"compactor": "build, tabulate and publish each day's RPKISPOOL archives",
	"rpkispool": "ask about the RPKI's past, and read RPKISPOOL archives",
}

// writeManual makes a page of each command's help, and returns the files. It asks programs
// that run here, since their commands are in packages that cannot be imported.
func (r *release) writeManual(ctx context.Context, dir string) (files []string, _ error) {
	for _, program := range programs {
		listing, err := r.ask(ctx, program, "__complete", "")
		if err != nil {
			return nil, err
		}
		family := []command{{[]string{program}, summaries[program]}}
		for _, m := range listedCommand.FindAllStringSubmatch(listing, -1) {
			if m[1] != "help" && m[1] != "completion" {
				family = append(family, command{[]string{program, m[1]}, m[2]})
			}
		}
		for _, c := range family {
			help, err := r.ask(ctx, program, append(c.words[1:], "--help")...)
			if err != nil {
				return nil, err
			}
			file := filepath.Join(dir, c.page()+".1.gz")
			if err := writeGzipped(file, r.manualPage(c, help, family)); err != nil {
				return nil, err
			}
			files = append(files, file)
		}
	}
	return files, nil
}

// ask returns what a program of this release prints. It has no environment, so that no
// default shows anything of this machine.
func (r *release) ask(ctx context.Context, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, filepath.Join(r.native, program), args...)
	cmd.Env = []string{}
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", program, strings.Join(args, " "), err)
	}
	return string(out), nil
}

// manualPage returns roff. Each heading of the help is a section, and indented text keeps its lines.
func (r *release) manualPage(c command, help string, family []command) string {
	var page strings.Builder
	date := r.date.UTC().Format(time.DateOnly)
	fmt.Fprintf(&page, ".TH %s 1 %s \"rpkispool %s\"\n.ad l\n.nh\n", strings.ToUpper(c.page()), date, r.version)
	fmt.Fprintf(&page, ".SH NAME\n%s \\- %s\n.SH DESCRIPTION\n", c.page(), roff(c.summary))
	section := ""
	for line := range strings.SplitSeq(strings.TrimSpace(help), "\n") {
		flag := helpFlag.FindStringSubmatch(line)
		switch {
		case helpHeading.MatchString(line) && (section != "" || line == "Usage:"):
			section = strings.ToUpper(strings.TrimSuffix(line, ":"))
			fmt.Fprintf(&page, ".SH %s\n", section)
		case line == "":
			page.WriteString(".PP\n")
		case flag != nil && section != "" && section != "EXAMPLES":
			fmt.Fprintf(&page, ".TP\n.B %s\n%s\n", roff(flag[1]), roff(flag[2]))
		case line[0] == ' ':
			fmt.Fprintf(&page, ".nf\n%s\n.fi\n", roff(line))
		default:
			fmt.Fprintln(&page, roff(line))
		}
	}
	var others []string
	for _, other := range family {
		if other.page() != c.page() {
			others = append(others, ".BR "+roff(other.page())+" (1)")
		}
	}
	fmt.Fprintf(&page, ".SH SEE ALSO\n%s\n", strings.Join(others, ",\n"))
	return page.String()
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`)

func roff(text string) string { return `\&` + roffEscapes.Replace(text) }

func writeGzipped(name, text string) error {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := w.Write([]byte(text))
	if err := errors.Join(err, w.Close()); err != nil {
		return err
	}
	return os.WriteFile(name, zipped.Bytes(), 0o644)
}
