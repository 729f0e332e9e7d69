// Release builds an archive of the programs for each system, and their checksums:
//
//	go run ./internal/dev/release [-version v1.0.0] [-out dist] [OS/ARCH...]
//
// The same commit and Go release give the same bytes.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

var (
	defaultTargets = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "openbsd/amd64"}
	// extras go beside the programs. Only what git tracks is taken, so that no
	// key that lies in an overlay is shipped.
	extras = []string{"README.md", "LICENSE", "docs", "deploy"}

	versionSyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._+-]*$`)
	targetSyntax  = regexp.MustCompile(`^[a-z0-9]+/[a-z0-9]+$`)
)

const sumsName = "SHA256SUMS"

type release struct {
	root, out, version string
	date               time.Time // of the commit, for every member
	files              []string  // extras, relative to root
}

func main() {
	var r release
	flag.StringVar(&r.version, "version", "", "the release's `NAME` (default: git describe)")
	flag.StringVar(&r.out, "out", "dist", "write the archives and "+sumsName+" to `DIR`")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "usage: go run ./internal/dev/release [flags] [OS/ARCH...]\nThe default is %s.\n", strings.Join(defaultTargets, " "))
		flag.PrintDefaults()
	}
	flag.Parse()
	targets := flag.Args()
	if len(targets) == 0 {
		targets = defaultTargets
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := r.build(ctx, targets)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func (r *release) build(ctx context.Context, targets []string) error {
	for _, target := range targets {
		if !targetSyntax.MatchString(target) {
			return fmt.Errorf("%q is not OS/ARCH, such as linux/amd64; flags go first", target)
		}
	}
	if err := r.readCheckout(ctx); err != nil {
		return err
	}
	if !versionSyntax.MatchString(r.version) {
		return fmt.Errorf("the version %q cannot be part of a file name", r.version)
	}
	if err := os.MkdirAll(r.out, 0o755); err != nil {
		return err
	}
	var sums strings.Builder
	for _, target := range targets {
		name, sum, err := r.buildFor(ctx, target)
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		// The form that sha256sum, macOS's shasum and OpenBSD's sha256 all check.
		fmt.Fprintf(&sums, "SHA256 (%s) = %x\n", name, sum)
		fmt.Println(filepath.Join(r.out, name))
	}
	return os.WriteFile(filepath.Join(r.out, sumsName), []byte(sums.String()), 0o644)
}

func (r *release) readCheckout(ctx context.Context) (err error) {
	if r.root, err = r.git(ctx, "rev-parse", "--show-toplevel"); err != nil {
		return err
	}
	if r.version == "" {
		if r.version, err = r.git(ctx, "describe", "--tags", "--always", "--dirty"); err != nil {
			return err
		}
	}
	stamp, err := r.git(ctx, "log", "-1", "--no-show-signature", "--format=%ct")
	if err != nil {
		return err
	}
	unix, err := strconv.ParseInt(stamp, 10, 64)
	if err != nil {
		return err
	}
	r.date = time.Unix(unix, 0)
	list, err := r.git(ctx, append([]string{"ls-files", "-z", "--error-unmatch", "--"}, extras...)...)
	r.files = slices.DeleteFunc(strings.Split(list, "\x00"), func(name string) bool {
		return name == "" || strings.HasSuffix(name, ".go") || strings.HasPrefix(filepath.Base(name), "go.") // tests of the manifests
	})
	return err
}

func (r *release) git(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "git", args...)
	cmd.Dir = r.root
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("git %s: %s", args[0], strings.TrimSpace(string(exit.Stderr)))
	}
	return strings.TrimSpace(string(out)), err
}

// buildFor returns the name and SHA-256 of the archive that it has written.
func (r *release) buildFor(ctx context.Context, target string) (name string, sum []byte, err error) {
	work, err := os.MkdirTemp(r.out, ".release-")
	if err != nil {
		return "", nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(work)) }()
	bin, err := filepath.Abs(filepath.Join(work, "bin"))
	if err != nil {
		return "", nil, err
	}
	system, arch, _ := strings.Cut(target, "/")
	compile := exec.CommandContext(ctx, "go", "build", "-trimpath", "-buildvcs=false",
		"-ldflags", "-s -w -X rpkispool/internal/cli.version="+r.version, "-o", bin+"/", "./cmd/...")
	compile.Dir, compile.Stderr = r.root, os.Stderr
	compile.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch)
	if err := compile.Run(); err != nil {
		return "", nil, fmt.Errorf("go build: %w", err)
	}
	programs, err := os.ReadDir(bin)
	if err != nil {
		return "", nil, err
	}
	top := fmt.Sprintf("rpkispool-%s-%s-%s", r.version, system, arch)
	var members []member
	for _, p := range programs {
		members = append(members, member{top + "/bin/" + p.Name(), filepath.Join(bin, p.Name())})
	}
	for _, file := range r.files {
		members = append(members, member{top + "/" + file, filepath.Join(r.root, file)})
	}
	name = top + ".tar.gz"
	if sum, err = writeArchive(filepath.Join(work, name), members, r.date); err != nil {
		return "", nil, err
	}
	return name, sum, os.Rename(filepath.Join(work, name), filepath.Join(r.out, name))
}
