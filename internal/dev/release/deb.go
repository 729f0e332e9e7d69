package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// completions are the places where Debian's shells look, for a program's name.
var completions = map[string]string{
	"bash": "/usr/share/bash-completion/completions/%s",
	"zsh":  "/usr/share/zsh/vendor-completions/_%s",
	"fish": "/usr/share/fish/vendor_completions.d/%s.fish",
}

var (
	tagged     = regexp.MustCompile(`^v?(\d+\.\d.*)$`)
	prerelease = regexp.MustCompile(`^([\d.]+)-([A-Za-z])`)
)

// debVersion returns a version that dpkg takes and orders rightly: 1.0.0-rc1 is before
// 1.0.0, and git's 1.0.0-3-gabcdef0 after it. Commits before the first tag are before all
// of those, in the order of their dates, and within a second of their number of ancestors.
// They are after the 0~HASH that such packages once had.
func (r *release) debVersion() string {
	version, isDirty := strings.CutSuffix(r.version, "-dirty")
	if m := tagged.FindStringSubmatch(version); m != nil {
		version = prerelease.ReplaceAllString(m[1], "$1~$2")
	} else {
		version = fmt.Sprintf("0.0~%s.%d+%s", r.date.UTC().Format("20060102150405"), r.commits, version)
	}
	if isDirty {
		version += "+0dirty" // The 0 puts it before the next commit's +1.
	}
	return strings.NewReplacer("-", "+", "_", "+").Replace(version)
}

// nfpm is run as a program, which keeps its dependencies out of the module.
const nfpm = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"

// A debConfig is nfpm's configuration. JSON is YAML enough for it.
type debConfig struct {
	Name            string            `json:"name"`
	Arch            string            `json:"arch"`
	Version         string            `json:"version"`
	VersionSchema   string            `json:"version_schema"`
	Section         string            `json:"section"`
	Maintainer      string            `json:"maintainer"`
	Description     string            `json:"description"`
	MTime           time.Time         `json:"mtime"`
	DisableGlobbing bool              `json:"disable_globbing"`
	Suggests        []string          `json:"suggests"`
	Scripts         map[string]string `json:"scripts"`
	Contents        []debFile         `json:"contents"`
}

type debFile struct {
	Source      string `json:"src"`
	Destination string `json:"dst"`
	Type        string `json:"type,omitempty"`
	Info        struct {
		Mode  fs.FileMode `json:"mode"`
		MTime time.Time   `json:"mtime"`
	} `json:"file_info"`
}

func (c *debConfig) add(from, to string, mode fs.FileMode) {
	f := debFile{Source: from, Destination: to}
	f.Info.Mode = mode
	f.Info.MTime = c.MTime
	if strings.HasPrefix(to, "/etc/") {
		f.Type = "config|noreplace"
	}
	c.Contents = append(c.Contents, f)
}

// systemFiles are the places of the files in deploy/systemd.
var systemFiles = []struct {
	name, place string
	mode        fs.FileMode
}{
	{"rpkispool-collector.service", "/usr/lib/systemd/system/rpkispool-collector.service", 0o644},
	{"rpkispool-capture.service", "/usr/lib/systemd/system/rpkispool-capture.service", 0o644},
	{"rpki-client.conf", "/usr/share/rpkispool/rpki-client.conf", 0o644},
	{"collector.env", "/etc/rpkispool/collector.env", 0o600},
	{"sysusers.conf", "/usr/lib/sysusers.d/rpkispool.conf", 0o644},
	{"tmpfiles.conf", "/etc/tmpfiles.d/rpkispool.conf", 0o644},
}

// newDebConfig describes the package, with all but its programs.
func (r *release) newDebConfig(arch string) *debConfig {
	scripts := r.root + "/deploy/debian/"
	c := &debConfig{
		Name:          "rpkispool",
		Arch:          arch,
		Version:       r.debVersion(),
		VersionSchema: "none",
		Section:       "net",
		Maintainer:    r.maintainer,
		Description: "archive the RPKI in the RPKISPOOL format\n" +
			"Captures a validator's runs, builds and publishes each day's archives, and reads them.",
		MTime:           r.date.UTC(),
		DisableGlobbing: true,
		Suggests:        []string{"rpki-client (>= 9.6)", "zstd"},
		Scripts: map[string]string{
			"preinstall":  scripts + "preinst",
			"postinstall": scripts + "postinst",
			"preremove":   scripts + "prerm",
			"postremove":  scripts + "postrm",
		},
	}
	for _, f := range systemFiles {
		c.add(r.root+"/deploy/systemd/"+f.name, f.place, f.mode)
	}
	c.add(r.root+"/LICENSE", "/usr/share/doc/rpkispool/copyright", 0o644)
	for _, name := range r.files {
		if name == "README.md" || strings.HasPrefix(name, "docs/") || strings.HasSuffix(name, "alerts.yml") {
			c.add(filepath.Join(r.root, name), "/usr/share/doc/rpkispool/"+name, 0o644)
		}
	}
	return c
}

// writeDeb packs the programs in work/bin, and returns the package's name in work.
func (r *release) writeDeb(ctx context.Context, work, arch string) (string, error) {
	c := r.newDebConfig(arch)
	if err := r.addPrograms(ctx, c, work); err != nil {
		return "", err
	}
	return c.pack(ctx, work)
}

// pack has nfpm write the package in work, and returns its name.
func (c *debConfig) pack(ctx context.Context, work string) (string, error) {
	config, err := json.Marshal(c)
	if err == nil {
		err = os.WriteFile(filepath.Join(work, "nfpm.yaml"), config, 0o644)
	}
	if err != nil {
		return "", err
	}
	name := fmt.Sprintf("%s_%s_%s.deb", c.Name, c.Version, c.Arch)
	command := []string{"nfpm"}
	if _, err := exec.LookPath("nfpm"); err != nil {
		command = []string{"go", "run", nfpm}
	}
	command = append(command, "package", "--config", "nfpm.yaml", "--target", name)
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir = work
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("nfpm: %w: %s", err, out)
	}
	return name, nil
}

func (r *release) addPrograms(ctx context.Context, c *debConfig, work string) error {
	for _, page := range r.manual {
		c.add(page, "/usr/share/man/man1/"+filepath.Base(page), 0o644)
	}
	for _, p := range programs {
		c.add(filepath.Join(work, "bin", p), "/usr/bin/"+p, 0o755)
		for shell, place := range completions {
			path := filepath.Join(work, p+"."+shell)
			script, err := r.ask(ctx, p, "completion", shell)
			if err != nil {
				return err
			}
			if err := os.WriteFile(path, []byte(script), 0o644); err != nil {
				return err
			}
			c.add(path, fmt.Sprintf(place, p), 0o644)
		}
	}
	return nil
}
