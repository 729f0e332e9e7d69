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
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/testenv"
)

func dpkgIn(t *testing.T, root string, args ...string) {
	t.Helper()
	inRoot := []string{
		"--root", root, "--log", root + "/dpkg.log",
		"--force-not-root", "--force-script-chrootless", "--force-bad-path",
	}
	runIn(t, root, testenv.Program(t, "dpkg"), append(inRoot, args...)...)
}

// wantPackage installs a release's Debian package under a temporary root.
func wantPackage(t *testing.T, release string) {
	root := t.TempDir()
	name := "rpkispool_0.0.1~test_" + runtime.GOARCH + ".deb"
	if !strings.Contains(runIn(t, release, "sha256sum", "-c", sumsName), name+": OK") {
		t.Errorf("the checksums lack %s", name)
	}
	dpkgIn(t, root, "--install", filepath.Join(release, name))
	wantDemo(t, root+"/usr/bin")
	for _, p := range programs {
		for shell, place := range completions {
			script, err := os.ReadFile(root + fmt.Sprintf(place, p))
			if !bytes.Contains(script, []byte(shell+" completion")) {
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
	dpkgIn(t, root, "--install", filepath.Join(release, name))
	dpkgIn(t, root, "--remove", "rpkispool")
	if kept, _ := os.ReadFile(settings); string(kept) != "RPKISPOOL_NODE=syd1\n" {
		t.Errorf("an upgrade and a removal left the settings as %q", kept)
	}
	if users, _ := os.ReadFile(root + "/etc/passwd"); !bytes.Contains(users, []byte("_rpki-client:")) {
		t.Errorf("the unit's user is not among %q", users)
	}
	const cached, undelivered = "/var/cache/rpkispool/rpki.example/a.roa", "/var/lib/rpkispool/state/hour.tar"
	archivetest.WriteFile(t, root+cached, nil)
	archivetest.WriteFile(t, root+undelivered, nil)
	dpkgIn(t, root, "--purge", "rpkispool")
	_, cacheErr := os.Stat(root + cached)
	if _, err := os.Stat(root + undelivered); err != nil || cacheErr == nil {
		t.Errorf("after a purge the cache gives %v, and the state %v", cacheErr, err)
	}
}

func TestAnUpgradeKeepsTheNameThatAnEarlierPackageCameWith(t *testing.T) {
	testenv.Program(t, "nfpm")
	const settings = "/etc/rpkispool/collector.env"
	work := t.TempDir()
	pack := func(c *debConfig) string {
		name, err := c.pack(t.Context(), work)
		noError(t, err)
		return filepath.Join(work, name)
	}
	current := pack((&release{root: testenv.Root(t), version: "v2.0"}).newDebConfig("all"))
	archivetest.WriteFile(t, work+"/old.env", []byte("RPKISPOOL_NODE=ams1\n"))
	earlier := &debConfig{Name: "rpkispool", Arch: "all", Version: "1.0"}
	earlier.add(work+"/old.env", settings, 0o600)

	for want, packages := range map[string][]string{"": {current}, "ams1": {pack(earlier), current, current}} {
		root := t.TempDir()
		for _, name := range packages {
			dpkgIn(t, root, "--install", name)
		}
		text, err := os.ReadFile(root + settings)
		noError(t, err)
		names := regexp.MustCompile(`(?m)^RPKISPOOL_NODE=.*`).FindAllString(string(text), -1)
		if !slices.Equal(names, []string{"RPKISPOOL_NODE=" + want}) || !bytes.Contains(text, []byte("RPKISPOOL_TO=")) {
			t.Errorf("want the new settings with the name %q, got:\n%s", want, text)
		}
		files, _ := filepath.Glob(root + "/etc/rpkispool/*")
		if info, err := os.Stat(root + settings); err != nil || info.Mode() != 0o600 || len(files) != 1 {
			t.Errorf("want only the settings, in private, got %v: %v, %v", files, info, err)
		}
	}
}

// runScript runs a script of the package as if under systemd, on which systemctl fails.
// It returns what the script prints, with a line for each call of systemctl.
func runScript(t *testing.T, name, action string, policyExit int) string {
	t.Helper()
	dir := t.TempDir()
	write := func(name, text string) { noError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o755)) }
	// The copies look for the machine's files in dir.
	relocate := func(path string) {
		text, err := os.ReadFile(path)
		noError(t, err)
		places := strings.NewReplacer("/run/systemd/system", dir, "/usr/sbin/policy-rc.d", dir+"/policy",
			"/etc/", dir+"/")
		write(filepath.Base(path), places.Replace(string(text)))
	}
	relocate(filepath.Join(testenv.Root(t), "deploy/debian", name))
	relocate(testenv.Program(t, "deb-systemd-invoke"))
	write("policy", fmt.Sprintf("#!/bin/sh\nexit %d\n", policyExit))
	write("systemctl", "#!/bin/sh\necho systemctl \"$@\"\nexit 1\n")
	write("systemd-sysusers", "#!/bin/sh\n")
	cmd := exec.CommandContext(t.Context(), filepath.Join(dir, name), action)
	cmd.Env = []string{"PATH=" + dir + ":/usr/bin:/bin"}
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Errorf("%s: %v\n%s", name, err, out)
	}
	return string(out)
}

func TestTheScriptsObeyThePolicyAndOutliveAUnitThatFails(t *testing.T) {
	const allowed, forbidden = 0, 101
	for _, c := range []struct{ script, action, call, warning string }{
		{"postinst", "configure", "try-restart rpkispool-collector.service", "did not start again"},
		{"prerm", "remove", "stop rpkispool-collector.service", "could not be stopped"},
	} {
		call := regexp.MustCompile(`(?m)^systemctl .*(` + c.call + `|--now)`)
		out := runScript(t, c.script, c.action, allowed)
		if !call.MatchString(out) || !strings.Contains(out, c.warning) {
			t.Errorf("%s prints:\n%s", c.script, out)
		}
		if out := runScript(t, c.script, c.action, forbidden); call.MatchString(out) {
			t.Errorf("%s ignores policy-rc.d:\n%s", c.script, out)
		}
	}
}

func TestTheIntakeExpiresOnlyOnceTheOperatorSaysSo(t *testing.T) {
	shipped, err := os.ReadFile(testenv.Root(t) + "/deploy/systemd/tmpfiles.conf")
	noError(t, err)
	root := t.TempDir()
	const old, recent = "intake/2026/01/01/old.tar.zst", "intake/2026/02/01/recent.tar.zst"
	const waiting = "state/spool/old.tar.zst"
	for name, days := range map[string]int{old: 36, recent: 34, waiting: 36} {
		name = filepath.Join(root, "var/lib/rpkispool", name)
		archivetest.WriteFile(t, name, nil)
		// A build reads old files, so only the time of writing may count.
		noError(t, os.Chtimes(name, time.Now(), time.Now().AddDate(0, 0, -days)))
	}
	wantAfterCleaning := func(settings []byte, want ...string) {
		t.Helper()
		archivetest.WriteFile(t, root+"/etc/tmpfiles.d/rpkispool.conf", settings)
		testenv.Run(t, testenv.Program(t, "systemd-tmpfiles"), "--root", root, "--clean")
		if got := buckettest.Keys(t, buckettest.Dir(root+"/var/lib/rpkispool"), ""); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	wantAfterCleaning(shipped, old, recent, waiting)
	wantAfterCleaning(bytes.Replace(shipped, []byte("\n#e "), []byte("\ne "), 1), recent, waiting)
}

// wantVerified has systemd check the units, and the drop-in on a stand-in for the validator's.
func wantVerified(t *testing.T, root string) {
	dir := t.TempDir()
	archivetest.WriteFile(t, dir+"/rpki-client.service", []byte("[Service]\nType=oneshot\nExecStart=true\n"))
	for from, to := range map[string]string{
		"/usr/lib/systemd/system/rpkispool-collector.service": "rpkispool-collector.service",
		"/usr/lib/systemd/system/rpkispool-capture.service":   "rpkispool-capture.service",
		"/usr/share/rpkispool/rpki-client.conf":               "rpki-client.service.d/rpkispool.conf",
	} {
		text, err := os.ReadFile(root + from)
		noError(t, err)
		// Only the place of the program differs, so that the machine's own targets serve.
		text = bytes.Replace(text, []byte("ExecStart="), []byte("ExecStart="+root+"/usr/bin/"), 1)
		archivetest.WriteFile(t, filepath.Join(dir, to), text)
	}
	units, err := filepath.Glob(dir + "/*.service")
	noError(t, err)
	verify := exec.CommandContext(t.Context(), "systemd-analyze", append([]string{"verify"}, units...)...)
	if out, err := verify.CombinedOutput(); err != nil || bytes.Contains(out, []byte("rpki")) {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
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
	wantVerified(t, root)
	_, err = os.Stat(values(text, "ExecStartPre")[2])
	noError(t, err)

	allowed := values(text, "SystemCallFilter")
	for i := 0; i < len(allowed); i++ {
		if set := allowed[i]; set[0] == '@' && slices.Index(allowed, set) == i {
			allowed = append(allowed, strings.Fields(runIn(t, root, analyze, "syscall-filter", set))...)
		}
	}
	for _, call := range []string{
		"landlock_create_ruleset", "landlock_add_rule", "landlock_restrict_self", "prctl", "flock",
	} {
		if !slices.Contains(allowed, call) {
			t.Errorf("the unit denies %s", call)
		}
	}
	settings, err := os.ReadFile(root + "/etc/rpkispool/collector.env")
	noError(t, err)
	file := values(settings, "RPKISPOOL_METRICS_FILE")
	if len(file) != 1 || path.Dir(file[0]) != "/var/lib/"+values(text, "StateDirectory")[0] {
		t.Errorf("the unit cannot write the metrics to %s", file)
	}
}

func TestDebianOrdersTheVersions(t *testing.T) {
	dpkg := testenv.Program(t, "dpkg")
	at := func(second int64, commits int, version string) string {
		return (&release{version: version, date: time.Unix(1772323200+second, 0), commits: commits}).debVersion()
	}
	versions := []string{
		"0~c665e21", at(0, 9, "fab8261"), at(0, 10, "5d805cb"), at(0, 10, "5d805cb-dirty"), at(1, 1, "2601bca"),
	}
	for _, name := range []string{
		"v0.0.1", "v1.0.0-rc1", "v1.0.0-rc1-2-gfab8261", "v1.0.0", "v1.0.0-dirty",
		"v1.0.0-1-gfab8261", "v1.0.0-9-gabcdef0", "v1.0.0-10-g2601bca", "1.0.1",
	} {
		versions = append(versions, at(0, 1, name))
	}
	for i, later := range versions[1:] {
		testenv.Run(t, dpkg, "--validate-version", later)
		testenv.Run(t, dpkg, "--compare-versions", versions[i], "lt", later)
	}
}
