package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/testenv"
)

// wantPackage installs a release's Debian package under a temporary root.
func wantPackage(t *testing.T, release string) {
	dpkg, root := testenv.Program(t, "dpkg"), t.TempDir()
	name := "rpkispool_0.0.1~test_" + runtime.GOARCH + ".deb"
	if !strings.Contains(runIn(t, release, "sha256sum", "-c", sumsName), name+": OK") {
		t.Errorf("the checksums lack %s", name)
	}
	inRoot := []string{"--root", root, "--log", root + "/dpkg.log", "--force-not-root", "--force-script-chrootless", "--force-bad-path"}
	runIn(t, release, dpkg, append(inRoot, "--install", name)...)
	wantDemo(t, root+"/usr/bin")
	for _, p := range programs {
		for shell, place := range completions {
			if script, err := os.ReadFile(root + fmt.Sprintf(place, p)); !bytes.Contains(script, []byte(shell+" completion")) {
				t.Errorf("%s has no completion for %s: %v", p, shell, err)
			}
		}
	}
	wantManual(t, root+"/usr/share/man")
	t.Run("unit", func(t *testing.T) { wantUnit(t, root) })

	settings := root + "/etc/rpkispool/collector.env"
	if info, err := os.Stat(settings); err != nil || info.Mode() != 0o600 {
		t.Errorf("the settings, which take credentials, are not private: %v", err)
	}
	noError(t, os.WriteFile(settings, []byte("RPKISPOOL_NODE=syd1\n"), 0o600))
	runIn(t, release, dpkg, append(inRoot, "--install", name)...)
	runIn(t, release, dpkg, append(inRoot, "--remove", "rpkispool")...)
	if kept, _ := os.ReadFile(settings); string(kept) != "RPKISPOOL_NODE=syd1\n" {
		t.Errorf("an upgrade and a removal left the settings as %q", kept)
	}
	if users, _ := os.ReadFile(root + "/etc/passwd"); !bytes.Contains(users, []byte("_rpki-client:")) {
		t.Errorf("the unit's user is not among %q", users)
	}
	const cached, undelivered = "/var/cache/rpkispool/rpki.example/a.roa", "/var/lib/rpkispool/state/hour.tar"
	archivetest.WriteFile(t, root+cached, nil)
	archivetest.WriteFile(t, root+undelivered, nil)
	runIn(t, release, dpkg, append(inRoot, "--purge", "rpkispool")...)
	_, cacheErr := os.Stat(root + cached)
	if _, err := os.Stat(root + undelivered); err != nil || cacheErr == nil {
		t.Errorf("after a purge the cache gives %v, and the state %v", cacheErr, err)
	}
}

func TestAUnitThatCannotStartDoesNotFailAnUpgrade(t *testing.T) {
	script, err := os.ReadFile(filepath.Join(testenv.Root(t), "deploy/debian/postinst"))
	noError(t, err)
	// The functions stand in for the machine's programs, and any directory for a running systemd.
	const standIns = "systemctl() { return 1; }; getent() { :; }; useradd() { exit 9; }\n"
	text := strings.NewReplacer("/run/systemd/system", "/", "systemd-sysusers", "true").Replace(string(script))
	out, err := exec.CommandContext(t.Context(), "sh", "-c", standIns+text, "postinst", "configure").CombinedOutput()
	if err != nil || !bytes.Contains(out, []byte("did not start again")) {
		t.Errorf("postinst: %v\n%s", err, out)
	}
}

func wantUnit(t *testing.T, root string) {
	analyze := testenv.Program(t, "systemd-analyze")
	text, err := os.ReadFile(root + "/usr/lib/systemd/system/rpkispool-collector.service")
	noError(t, err)
	values := func(text []byte, key string) (words []string) {
		for _, m := range regexp.MustCompile(`(?m)^`+key+`=(.*)`).FindAllSubmatch(text, -1) {
			words = append(words, strings.Fields(string(m[1]))...)
		}
		return words
	}
	// Only the place of the program differs, so that the machine's own targets serve.
	unit := filepath.Join(t.TempDir(), "rpkispool-collector.service")
	noError(t, os.WriteFile(unit, bytes.Replace(text, []byte("ExecStart="), []byte("ExecStart="+root+"/usr/bin/"), 1), 0o644))
	if out, err := exec.CommandContext(t.Context(), analyze, "verify", unit).CombinedOutput(); err != nil || bytes.Contains(out, []byte("rpkispool")) {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}
	_, err = os.Stat(values(text, "ExecStartPre")[2])
	noError(t, err)

	allowed := values(text, "SystemCallFilter")
	for i := 0; i < len(allowed); i++ {
		if set := allowed[i]; set[0] == '@' && slices.Index(allowed, set) == i {
			allowed = append(allowed, strings.Fields(runIn(t, root, analyze, "syscall-filter", set))...)
		}
	}
	for _, call := range []string{"landlock_create_ruleset", "landlock_add_rule", "landlock_restrict_self", "prctl", "flock"} {
		if !slices.Contains(allowed, call) {
			t.Errorf("the unit denies %s", call)
		}
	}
	settings, err := os.ReadFile(root + "/etc/rpkispool/collector.env")
	noError(t, err)
	if file := values(settings, "RPKISPOOL_METRICS_FILE"); len(file) != 1 || path.Dir(file[0]) != "/var/lib/"+values(text, "StateDirectory")[0] {
		t.Errorf("the unit cannot write the metrics to %s", file)
	}
}

func TestDebianOrdersTheVersions(t *testing.T) {
	dpkg := testenv.Program(t, "dpkg")
	versions := []string{"a71a355-dirty", "v1.0.0-rc1", "v1.0.0", "v1.0.0-3-gabcdef0", "1.0.1"}
	for i, later := range versions[1:] {
		testenv.Run(t, dpkg, "--validate-version", debVersion(versions[i]))
		testenv.Run(t, dpkg, "--compare-versions", debVersion(versions[i]), "lt", debVersion(later))
	}
}
