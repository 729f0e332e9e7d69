package stages

import (
	"crypto/sha256"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rpkispool/internal/dev/archivetest"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
)

func TestRepackProofNoticesAnyChangeToAMember(t *testing.T) {
	type members = []archivetest.Member
	at := time.Unix(1e9, 0)
	source := func() members {
		return members{
			{Name: "a", MTime: at, Data: []byte("1")},
			{Name: "b", MTime: at.Add(time.Hour), Data: []byte("2")},
		}
	}
	b, err := newBuild(Options{})
	if err != nil {
		t.Fatal(err)
	}
	r := &repacking{build: b, source: &inputFile{key: "old"}, kind: layout.Rpkispool}
	for _, m := range source() {
		r.read.add(tarfile.Header{Name: m.Name, MTime: m.MTime.Unix()}, sha256.Sum256(m.Data))
	}
	for name, change := range map[string]func(members) members{
		"order":          func(m members) members { return members{m[1], m[0]} },
		"name":           func(m members) members { m[0].Name = "./a"; return m },
		"bytes":          func(m members) members { m[1].Data[0]++; return m },
		"mtime":          func(m members) members { m[0].MTime = at.Add(time.Second); return m },
		"swapped bytes":  func(m members) members { m[0].Data, m[1].Data = m[1].Data, m[0].Data; return m },
		"swapped mtimes": func(m members) members { m[0].MTime, m[1].MTime = m[1].MTime, m[0].MTime; return m },
		"lost":           func(m members) members { return m[1:] },
		"repeated":       func(m members) members { return members{m[0], m[0]} },
		"added":          func(m members) members { return append(m, m[0], m[0]) },
	} {
		path := filepath.Join(t.TempDir(), "new.tar.zst")
		archivetest.WriteFile(t, path, archivetest.Zstd(t, archivetest.Tar(t, 0, change(source()))))
		err := r.prove(t.Context(), path)
		refused := err != nil && strings.Contains(err.Error(), "by name, bytes and mtime")
		if refused != (name != "order") || name == "order" && err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
