package synth

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"
)

// A Member is what an archive must hold under one name.
type Member struct {
	Name    string
	Size    int64
	ModTime time.Time
	Sum     [sha256.Size]byte
}

// String returns a line of a listing: name, size, mtime and SHA-256 with tabs between.
func (m Member) String() string {
	return fmt.Sprintf("%s\t%d\t%d\t%x", m.Name, m.Size, m.ModTime.Unix(), m.Sum)
}

// StaticName returns the object's name in an rpkispool.
func (o *Object) StaticName() string {
	h := base64.RawURLEncoding.EncodeToString(o.Sum[:])
	return "static/" + h[39:41] + "/" + h[41:] + "/" + h
}

func (o *Object) member(name string) Member { return Member{name, int64(o.Size), o.Time, o.Sum} }

// Initstate yields the members of a day's initstate, by path and then by node.
func (w *World) Initstate(date time.Time) iter.Seq[Member] {
	caches := map[string]view{}
	for _, node := range w.nodes {
		if run := w.Snapshot(node, date); run != nil {
			caches[node], _ = run.views()
		}
	}
	return func(yield func(Member) bool) {
		for rest := w.objects; len(rest) > 0; {
			n := 1
			for n < len(rest) && rest[n].value.Path == rest[0].value.Path {
				n++
			}
			for _, node := range w.nodes {
				for _, o := range rest[:n] {
					cache := caches[node]
					if cache != nil && cache.has(o.span) && !yield(o.value.member(node+"/"+o.value.Path)) {
						return
					}
				}
			}
			rest = rest[n:]
		}
	}
}

// Rpkispool yields the members of a day's rpkispool in chronological order. It
// encodes each of the day's CCRs to hash it.
func (w *World) Rpkispool(date time.Time) iter.Seq[Member] {
	var members []Member
	for _, node := range w.nodes {
		for _, run := range w.runs[node] {
			if !run.on(date) {
				continue
			}
			for _, o := range run.Objects() {
				members = append(members, o.member(o.StaticName()))
			}
			for _, f := range run.Files() {
				members = append(members, Member{f.Name, int64(len(f.Data)), run.Time, sha256.Sum256(f.Data)})
			}
		}
		slices.SortFunc(members, func(a, b Member) int {
			return cmp.Or(a.ModTime.Compare(b.ModTime),
				strings.Compare(strings.TrimPrefix(a.Name, "static/"), strings.TrimPrefix(b.Name, "static/")))
		})
		members = slices.CompactFunc(members, func(a, b Member) bool { return a.Name == b.Name })
	}
	return slices.Values(members)
}
