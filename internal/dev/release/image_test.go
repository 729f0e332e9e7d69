package main

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"rpkispool/internal/dev/testenv"
)

func TestImageCompactsTheRealDayAsItsUser(t *testing.T) {
	testenv.Long(t)
	const user = 65532
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		testenv.Missing(t, "root on Linux")
	}
	program, dir := testenv.Program(t, "buildah"), t.TempDir()
	data := dir + "/data"
	testenv.RealDay(t, "intake", data)
	noError(t, os.Chown(data, user, user))

	// A store of its own, so that the machine's images are left alone.
	engine := dir + "/engine"
	script := "#!/bin/sh\nexec '" + program + "' --storage-driver vfs --root '" + dir + "/images' --runroot '" + dir +
		"/run' \"$@\"\n"
	noError(t, os.WriteFile(engine, []byte(script), 0o755))
	t.Setenv("BUILDAH_ISOLATION", "chroot")
	t.Setenv("ENGINE", engine)
	t.Setenv("VERSION", "v0.0.1-test")
	testenv.Run(t, testenv.Root(t)+"/deploy/image/build.sh", "rpkispool:test")
	buildah := func(args ...string) string { return strings.TrimSpace(string(testenv.Run(t, engine, args...))) }
	container := buildah("from", "--pull-never", "rpkispool:test")
	inImage := func(args ...string) string {
		return buildah(append([]string{"run", "--volume", data + ":/data", container, "--"}, args...)...)
	}

	inImage("compactor", "run", "--from", "/data/intake", "--to", "/data/out", "--date", "2026-03-16")
	inImage("rpkispool", "verify", "--from", "/data/out", "--date", "2026-03-16")
	for _, kind := range []string{"initstate", "rpkispool"} {
		archive := data + "/out/2026/03/16/20260316-" + kind + ".tar.zst"
		info, err := os.Stat(archive)
		noError(t, err)
		if owner := info.Sys().(*syscall.Stat_t).Uid; owner != user {
			t.Errorf("user %d wrote the %s", owner, kind)
		}
		members := strings.Count(string(testenv.Run(t, "tar", "-tf", archive)), "\n")
		if want := len(testenv.Rows(t, filepath.Join(data, kind+".tsv"))); members != want {
			t.Errorf("the %s has %d members, want %d", kind, members, want)
		}
	}
	if out := inImage("collector", "--version"); out != "collector version v0.0.1-test" {
		t.Errorf("--version: %q", out)
	}
	certificates := buildah("mount", container) + "/etc/ssl/certs/ca-certificates.crt"
	pem, err := os.ReadFile(certificates)
	noError(t, err)
	info, err := os.Stat(certificates)
	if err != nil || info.Mode() != 0o644 || !x509.NewCertPool().AppendCertsFromPEM(pem) {
		t.Error("the image's user has no CA certificates")
	}
}
