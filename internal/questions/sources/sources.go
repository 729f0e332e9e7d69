// Package sources finds the ROAs and the trust anchors that a moment's payloads
// came from. A CCR does not tell, so it walks from the trust anchors down through
// the manifests that the CCR lists. It checks no signature.
package sources

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
	"rpkispool/storage"
)

// A Source is a ROA that has a payload.
type Source struct {
	TrustAnchor         string // as its directory under ta/ is named; empty if no chain to one is archived
	URI                 string
	NotBefore, NotAfter time.Time
}

// A Request asks for the sources of a moment's payloads.
type Request struct {
	Mirror  storage.Bucket
	Scanner *reading.Scanner
	Scratch string // the directory under which temporary files go
	Runs    []timeline.Run
	VRPs    []timeline.Agreed[ccr.VRP]
}

// A search is a Request under way.
type search struct {
	Request
	places  map[ccr.VRP]int // in VRPs
	sources [][]Source
	left    int // payloads that lack a ROA or its trust anchor
}

// Find returns the sources of each payload, the one that lasts longest first.
// They are those of the latest run that has any; a payload may be left with none.
func Find(ctx context.Context, req Request) ([][]Source, error) {
	s := &search{Request: req, places: map[ccr.VRP]int{}, sources: make([][]Source, len(req.VRPs)), left: len(req.VRPs)}
	defer req.Scanner.Release()
	const perVRP = 256
	if err := req.Scanner.Hold(perVRP * len(req.VRPs)); err != nil {
		return nil, err
	}
	for i, v := range req.VRPs {
		s.places[v.Payload] = i
	}
	runs := slices.SortedStableFunc(slices.Values(req.Runs), func(a, b timeline.Run) int {
		return cmp.Or(b.Date.Compare(a.Date), b.Time.Compare(a.Time))
	})
	for len(runs) > 0 && s.left > 0 {
		n := 1
		for n < len(runs) && runs[n].Date.Equal(runs[0].Date) {
			n++
		}
		if err := s.searchDay(ctx, runs[:n]); err != nil {
			return nil, err
		}
		runs = runs[n:]
	}
	return s.sources, nil
}

func (s *search) searchDay(ctx context.Context, runs []timeline.Run) (err error) {
	d, err := readDay(ctx, s.Request, runs)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.close()) }()
	for _, run := range runs {
		if s.left == 0 {
			break
		}
		w := walk{search: s, day: d, at: run.Time, found: map[int][]Source{}}
		if err := w.run(ctx, run.Node); err != nil {
			return err
		}
		s.keep(w.found)
	}
	return nil
}

// keep takes what a run gives for the payloads that are not yet settled.
func (s *search) keep(found map[int][]Source) {
	settled := func(list []Source) bool { return len(list) > 0 && list[0].TrustAnchor != "" }
	for i, list := range found {
		if slices.ContainsFunc(list, func(s Source) bool { return s.TrustAnchor != "" }) {
			list = slices.DeleteFunc(list, func(s Source) bool { return s.TrustAnchor == "" })
		}
		slices.SortFunc(list, func(a, b Source) int { return cmp.Or(b.NotAfter.Compare(a.NotAfter), cmp.Compare(a.URI, b.URI)) })
		if s.sources[i] == nil || !settled(s.sources[i]) && settled(list) {
			if s.sources[i] = slices.Compact(list); settled(list) {
				s.left--
			}
		}
	}
}

// A walk goes through the objects of one run.
type walk struct {
	*search
	day   *day
	at    time.Time
	found map[int][]Source // by place in VRPs

	unvisited map[string][]ccr.Manifest // by their CA's key
	queue     []authority
}

// An authority is a CA that has been reached.
type authority struct {
	object.Subject
	anchor string
}

func (w *walk) run(ctx context.Context, node string) error {
	state, err := w.day.state(node)
	if err != nil {
		return err
	}
	if len(state.anchors) == 0 && !slices.ContainsFunc(w.sources, func(found []Source) bool { return found == nil }) {
		return nil // only trust anchors are lacking, and this run has none either
	}
	w.unvisited = map[string][]ccr.Manifest{}
	for _, m := range state.manifests {
		data, err := w.day.load(m.Hash)
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		info, _ := object.Parse(data, w.Scanner.Limits.Nesting) // one that is absent leaves payloads without a source
		w.unvisited[string(info.Issuer)] = append(w.unvisited[string(info.Issuer)], m)
	}
	// Breadth first, so that of two certificates for one key the higher counts.
	for w.queue = state.anchors; len(w.queue) > 0; w.queue = w.queue[1:] {
		ca := w.queue[0]
		for _, m := range w.take(ca.Subject) {
			if err := w.visit(ctx, m, ca.anchor); err != nil {
				return err
			}
		}
	}
	for _, manifests := range w.unvisited {
		for _, m := range manifests {
			if err := w.visit(ctx, m, ""); err != nil {
				return err
			}
		}
	}
	return nil
}

// take returns a CA's manifests, at the path that its certificate gives.
// rpki-client lets a manifest's own URI be only the end of that.
func (w *walk) take(ca object.Subject) (taken []ccr.Manifest) {
	w.unvisited[ca.Key] = slices.DeleteFunc(w.unvisited[ca.Key], func(m ccr.Manifest) bool {
		if !strings.HasSuffix(ca.Manifest, m.Path) {
			return false
		}
		m.Path = ca.Manifest
		taken = append(taken, m)
		return true
	})
	return taken
}

func (w *walk) visit(ctx context.Context, m ccr.Manifest, anchor string) error {
	nesting := w.Scanner.Limits.Nesting
	data, err := w.day.load(m.Hash)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	files, _ := object.Files(data, nesting)
	dir, _ := path.Split(m.Path)
	for _, f := range files {
		ext := path.Ext(f.Name)
		if ext != ".cer" && ext != ".roa" {
			continue
		}
		if data, err = w.day.load(f.Hash); err != nil {
			return err
		}
		if ext == ".roa" {
			w.addROA(data, Source{TrustAnchor: anchor, URI: "rsync://" + dir + f.Name})
		} else if child := object.SubjectOf(data, nesting); child.Key != "" && anchor != "" {
			w.queue = append(w.queue, authority{child, anchor})
		}
	}
	return nil
}

// addROA passes over one that cannot be read or was not current, since that gave no payload.
func (w *walk) addROA(data []byte, source Source) {
	c, err := object.ContentOf(data, w.Scanner.Limits.Nesting)
	// A run's time is its end, so it may have taken a ROA that expired meanwhile.
	const longestRun = time.Hour
	if err != nil || c.Kind != object.ROA || c.NotBefore.After(w.at.Add(longestRun)) || c.NotAfter.Before(w.at.Add(-longestRun)) {
		return
	}
	source.NotBefore, source.NotAfter = c.NotBefore, c.NotAfter
	vrps, _ := ccr.ROAPayloads(c.Data, w.Scanner.Limits.Nesting)
	for _, v := range vrps {
		if i, ok := w.places[v]; ok {
			w.found[i] = append(w.found[i], source)
		}
	}
}
