package storetest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"rpkispool/internal/dev/testenv"
)

// Nginx serves a directory until the test ends.
func Nginx(t testing.TB, root string) (url string) {
	t.Helper()
	dir, address := t.TempDir(), testenv.FreeAddress(t)
	config := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off;
	client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
	server { listen %s; root %s; autoindex on; }
}`, address, root)
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	nginx := testenv.Program(t, "nginx", "/usr/sbin/nginx")
	testenv.Start(t, exec.Command(nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr"), address)
	return "http://" + address + "/"
}
