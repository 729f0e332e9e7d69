package restore

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
)

// A note is one of the collector's files of a run, in the store.
type note struct {
	member string
	run    layout.RunFile
	id     dedupe.ID
}

// visitNote keeps a note of the node, since it is not yet known which run counts.
func (r *restoration) visitNote(m *reading.Member) error {
	o, err := m.Object()
	if cause := reading.Fault(err); cause != nil {
		r.Log.Warn("passing over a member", "member", m.Name, "cause", cause)
		return nil
	}
	if err != nil {
		return err
	}
	id, err := r.put(o.Sum, o.Data, m.MTime)
	if err != nil {
		return err
	}
	r.notes = append(r.notes, note{m.Name, m.Run, id})
	const perNote = 128
	return r.Scanner.Hold(perNote + len(m.Name))
}

// lastNote returns the last note of a kind from since up to the run, or nil.
func (r *restoration) lastNote(ext string, since time.Time) (member string, data []byte, err error) {
	var last *note
	for i, n := range r.notes {
		if at := n.run.Time; n.run.Ext == ext && !at.Before(since) && !at.After(r.Time) {
			last = &r.notes[i]
			since = at
		}
	}
	if last == nil {
		return "", nil, nil
	}
	data, err = r.store.Get(last.id, nil)
	return last.member, data, err
}

func (r *restoration) readAbsence() (catalogue.Absence, error) {
	member, data, err := r.lastNote(runnote.AbsentExt, r.Time)
	if member == "" || err != nil {
		return catalogue.Absence{}, err
	}
	absence, unreadable := catalogue.ParseAbsence(data)
	if unreadable != nil {
		r.Log.Warn("passing over a member", "member", member, "cause", unreadable)
	}
	return absence, nil
}

// ownAnchors returns the node's trust anchors at the run: those of its last
// record that day, or else those of its snapshot.
func (r *restoration) ownAnchors() ([]catalogue.Anchor, error) {
	member, data, err := r.lastNote(runnote.AnchorsExt, time.Time{})
	if member == "" || err != nil {
		return r.snapshots[r.Node], err
	}
	record, unreadable := runnote.ParseAnchors(data)
	if unreadable != nil {
		err := fmt.Errorf("the trust anchors are those of the snapshot, which may be out of date: %w", unreadable)
		r.miss(member, sha256.Sum256(data), err)
		return r.snapshots[r.Node], nil
	}
	var anchors []catalogue.Anchor
	for _, f := range record.Files {
		a := catalogue.NewAnchor(f.Path, f.Content, r.Scanner.Limits.Nesting)
		if !catalogue.IsAnchor(a.Path) {
			r.miss(a.Path, a.Sum, errors.New("unsafe name: a trust anchor must lie under ta/"))
			continue
		}
		if _, err := r.put(a.Sum, f.Content, r.Time.Unix()); err != nil {
			return nil, err
		}
		anchors = append(anchors, a)
	}
	return anchors, nil
}
