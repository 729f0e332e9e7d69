// Package clitest holds every command of a program against the ways in which a
// store can fail.
package clitest

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/spf13/cobra"

	"rpkispool/internal/cli"
	"rpkispool/internal/dev/testenv"
)

// Source and Destination stand for the failing store in a command's arguments.
const (
	Source      = "SOURCE"
	Destination = "DESTINATION"
)

// A failure is a store that fails in one way.
type failure struct {
	name                string
	source, destination string // its URLs
	cause               string // what the command must say
	signal              bool   // whether the command is stopped as soon as it waits to retry
}

// FailingStores runs each command of a program against each failure, and expects
// a short message and exit code 1. The map has one or more argument lists for
// each command, or none for a command that uses no store. A command that it
// leaves out fails the test.
func FailingStores(t *testing.T, newRoot func() *cobra.Command, uses map[string][][]string) {
	failures := startFailures(t)
	for _, command := range newRoot().Commands() {
		argumentLists, listed := uses[command.Name()]
		if !listed {
			t.Errorf("%s is not tried against failing stores", command.CommandPath())
		}
		for _, arguments := range argumentLists {
			for _, f := range failures {
				t.Run(command.Name()+"/"+f.name, func(t *testing.T) {
					f.try(t, newRoot(), append([]string{command.Name()}, arguments...))
				})
			}
		}
	}
}

func startFailures(t *testing.T) []failure {
	t.Setenv("GOMEMLIMIT", "off") // Otherwise a command would set the limit for the whole test.
	testenv.UseDummyCredentials(t)
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	remote := func(name string, status int, code, cause, patience string) failure {
		url := "s3://spool?patience=" + patience + "&endpoint=" + refusing(t, status, code)
		return failure{name: name, source: url, destination: url, cause: cause}
	}
	stopped := remote("signal", http.StatusServiceUnavailable, "SlowDown", "spool", "1100ms")
	stopped.signal = true
	return []failure{
		// A destination that is absent gets made, so this one lies where it cannot be.
		{name: "absent directory", source: filepath.Join(t.TempDir(), "nosuch"),
			destination: filepath.Join(file, "nosuch"), cause: "nosuch"},
		remote("absent bucket", http.StatusNotFound, "NoSuchBucket", "no such bucket", "10ms"),
		remote("401", http.StatusUnauthorized, "Unauthorized", "401", "10ms"),
		remote("403", http.StatusForbidden, "AccessDenied", "403", "10ms"),
		remote("500", http.StatusInternalServerError, "InternalError", "500", "10ms"),
		stopped,
	}
}

// refusing starts a server that gives every request one of S3's errors.
func refusing(t *testing.T, status int, code string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/xml")
		w.Header().Set("Retry-After", "60")
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func (f failure) try(t *testing.T, root *cobra.Command, arguments []string) {
	for i, argument := range arguments {
		switch argument {
		case Source:
			arguments[i] = f.source
		case Destination:
			arguments[i] = f.destination
		}
	}
	ctx, stop := context.WithCancelCause(t.Context())
	defer stop(nil)
	log := &watchedLog{seen: func(line string) {
		// A service goes on through any failure, until it is stopped.
		if f.signal && strings.Contains(line, "waiting for a store") || strings.Contains(line, "will be retried") {
			stop(errors.New("interrupt signal received"))
		}
	}}
	root.SetIn(strings.NewReader("2026-03-16T12:00:00Z 192.0.2.0/24 64500\n"))
	root.SetOut(&strings.Builder{})
	root.SetErr(log)
	code := cli.Run(ctx, root, arguments)

	const maxLines = 12
	message := log.text.String()
	namesCause := strings.Contains(message, f.cause) && (!f.signal || ctx.Err() != nil)
	if code != cli.ExitFailed || !namesCause || strings.Count(message, "\n") > maxLines {
		t.Errorf("%q exits %d, and should exit 1 with a few lines that say %q:\n%s", arguments, code, f.cause, message)
	}
}

// A watchedLog keeps what is written to it, and shows each line to seen.
type watchedLog struct {
	mu   sync.Mutex
	text strings.Builder
	seen func(line string)
}

func (l *watchedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seen(string(p))
	return l.text.Write(p)
}
