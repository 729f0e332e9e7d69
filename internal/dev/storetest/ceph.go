package storetest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/google/uuid"

	"rpkispool/internal/dev/testenv"
)

// EachCeph starts Ceph under LONG_TESTS, and runs a test on a plain bucket and then on one
// that keeps each version. The cluster has one monitor, one OSD that keeps its objects
// in memory, and one gateway. All listen on loopback.
func EachCeph(t *testing.T, test func(t *testing.T, s *Server, isVersioned bool)) {
	testenv.Long(t)
	s := startCeph(t)
	t.Run("plain", func(t *testing.T) { test(t, s, false) })
	s.keepVersions(t)
	t.Run("versioned", func(t *testing.T) { test(t, s, true) })
}

func startCeph(t *testing.T) *Server {
	for _, program := range []string{"ceph", "ceph-mon", "ceph-osd", "monmaptool", "radosgw", "radosgw-admin"} {
		testenv.Program(t, program)
	}
	dir, monitor, gateway := t.TempDir(), testenv.FreeAddress(t), testenv.FreeAddress(t)
	cluster, disk := uuid.NewString(), uuid.NewString()
	config, monitors := filepath.Join(dir, "ceph.conf"), filepath.Join(dir, "monitors")
	settings := strings.NewReplacer("DIR", dir, "CLUSTER", cluster, "MONITOR", monitor, "GATEWAY", gateway).
		Replace(cephSettings)
	check(t, os.WriteFile(config, []byte(settings), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "keyring"), nil, 0o600))
	for _, data := range []string{"mon", "osd", "rgw"} {
		check(t, os.Mkdir(filepath.Join(dir, data), 0o700))
	}
	t.Setenv("CEPH_CONF", config)

	address := fmt.Sprintf("[v2:%s]", monitor)
	testenv.Run(t, "monmaptool", "--create", "--fsid", cluster, "--addv", "a", address, monitors)
	testenv.Run(t, "ceph-mon", "--id", "a", "--mkfs", "--monmap", monitors)
	testenv.Start(t, exec.Command("ceph-mon", "--id", "a", "--foreground"), monitor)
	testenv.Run(t, "ceph", "--connect-timeout", "60", "osd", "new", disk)
	testenv.Run(t, "ceph-osd", "--id", "0", "--mkfs", "--osd-uuid", disk)
	// The OSD picks its own ports. The gateway listens only once the OSD serves it.
	testenv.Start(t, exec.Command("ceph-osd", "--id", "0", "--foreground"), monitor)
	testenv.Start(t, exec.Command("radosgw", "--name", "client.gateway", "--foreground"), gateway)
	testenv.Run(t, "radosgw-admin", "user", "create", "--uid", "test", "--display-name", "test",
		"--access-key", testenv.AccessKey, "--secret", testenv.SecretKey)

	testenv.UseDummyCredentials(t)
	s := &Server{Scheme: "s3", Endpoint: "http://" + gateway}
	_, err := s.client().CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: new(Bucket)})
	check(t, err)
	return s
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const cephSettings = `[global]
fsid = CLUSTER
mon_host = [v2:MONITOR]
ms_bind_msgr1 = false
ms_mon_client_mode = crc
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1

# Nothing is written outside the test's directory, and nobody needs a key.
run_dir = DIR
crash_dir = DIR
log_file = DIR/$name.log
mon_cluster_log_file = DIR/cluster.log
admin_socket =
keyring = DIR/keyring
auth_client_required = none
auth_cluster_required = none
auth_service_required = none

# One copy in one placement group is all that one OSD can hold.
mon_allow_pool_size_one = true
osd_pool_default_size = 1
osd_pool_default_pg_num = 1
osd_pool_default_pgp_num = 1
osd_pool_default_pg_autoscale_mode = off
rgw_rados_pool_pg_num_min = 1
osd_crush_chooseleaf_type = 0

[mon]
public_addr = v2:MONITOR
mon_data = DIR/mon
mon_data_avail_crit = 1
paxos_propose_interval = 0.05

[osd]
osd_data = DIR/osd
osd_objectstore = memstore
memstore_device_bytes = 2000000000

[client.gateway]
rgw_data = DIR/rgw
rgw_enable_apis = s3
rgw_frontends = beast endpoint=GATEWAY
rgw_thread_pool_size = 32
`
