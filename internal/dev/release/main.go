// Release builds an archive of the programs for each system, a Debian package for
// each Linux one, and their checksums:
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
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"rpkispool/internal/format/sums"
)

var (
	programs       = []string{"collector", "compactor", "rpkispool"}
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
	maintainer         string
	date               time.Time // of the commit, for every member
	commits            int       // the commit and its ancestors
	files              []string  // extras, relative to root
	native             string    // the directory with the programs for this machine
	manual             []string
}

func main() {
	var r release
	flag.StringVar(&r.version, "version", "", "the release's `NAME` (default: git describe)")
	flag.StringVar(&r.out, "out", "dist", "write the archives and "+sumsName+" to `DIR`")
	flag.StringVar(&r.maintainer, "maintainer", "The rpkispool project",
		"the Debian packages' maintainer, as `NAME <ADDRESS>`")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "usage: go run ./internal/dev/release [flags] [OS/ARCH...]\nThe default is %s.\n",
			strings.Join(defaultTargets, " "))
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
	native, err := os.MkdirTemp("", "rpkispool-release-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(native) }()
	r.native = native
	if err := r.compile(ctx, native, runtime.GOOS, runtime.GOARCH); err != nil {
		return err
	}
	r.manual, err = r.writeManual(ctx, native)
	if err != nil {
		return err
	}
	var list strings.Builder
	for _, target := range targets {
		made, err := r.buildFor(ctx, target)
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		for _, name := range made {
			data, err := os.ReadFile(filepath.Join(r.out, name))
			if err != nil {
				return err
			}
			// The form that sha256sum, macOS's shasum and OpenBSD's sha256 all check.
			list.WriteString(sums.Line(name, sums.Of(data)))
			fmt.Println(filepath.Join(r.out, name))
		}
	}
	return os.WriteFile(filepath.Join(r.out, sumsName), []byte(list.String()), 0o644)
}

func (r *release) readCheckout(ctx context.Context) (err error) {
	r.root, err = r.git(ctx, "rev-parse", "--show-toplevel")
	if err != nil {
		return err
	}
	if r.version == "" {
		r.version, err = r.git(ctx, "describe", "--tags", "--always", "--dirty")
		if err != nil {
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
	count, err := r.git(ctx, "rev-list", "--count", "HEAD")
	if err != nil {
		return err
	}
	r.commits, err = strconv.Atoi(count)
	if err != nil {
		return err
	}
	list, err := r.git(ctx, append([]string{"ls-files", "-z", "--error-unmatch", "--"}, extras...)...)
	r.files = slices.DeleteFunc(strings.Split(list, "\x00"), func(name string) bool {
		isManifestTest := strings.HasSuffix(name, ".go") || strings.HasPrefix(filepath.Base(name), "go.")
		return name == "" || isManifestTest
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

// compile builds the programs for a system into dir.
func (r *release) compile(ctx context.Context, dir, system, arch string) error {
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-buildvcs=false",
		"-ldflags", "-s -w -X rpkispool/internal/cli.version="+r.version, "-o", dir+"/", "./cmd/...")
	cmd.Dir, cmd.Stderr = r.root, os.Stderr
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch)
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("go build: %w", err)
	}
	return nil
}

// buildFor returns the names of the files that it has written.
func (r *release) buildFor(ctx context.Context, target string) (names []string, err error) {
	work, err := os.MkdirTemp(r.out, ".release-")
	if err == nil {
		work, err = filepath.Abs(work)
	}
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(work)) }()
	system, arch, _ := strings.Cut(target, "/")
	if err := r.compile(ctx, filepath.Join(work, "bin"), system, arch); err != nil {
		return nil, err
	}
	top := fmt.Sprintf("rpkispool-%s-%s-%s", r.version, system, arch)
	var members []member
	for _, p := range programs {
		members = append(members, member{top + "/bin/" + p, filepath.Join(work, "bin", p)})
	}
	for _, page := range r.manual {
		members = append(members, member{top + "/share/man/man1/" + filepath.Base(page), page})
	}
	for _, file := range r.files {
		members = append(members, member{top + "/" + file, filepath.Join(r.root, file)})
	}
	names = []string{top + ".tar.gz"}
	if err := writeArchive(filepath.Join(work, names[0]), members, r.date); err != nil {
		return nil, err
	}
	if system == "linux" {
		name, err := r.writeDeb(ctx, work, arch)
		if err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	for _, name := range names {
		if err := os.Rename(filepath.Join(work, name), filepath.Join(r.out, name)); err != nil {
			return nil, err
		}
	}
	return names, nil
}
