// Package restore rebuilds a validator's cache as it stood after one run.
//
// An object may come before or after the CCR or manifest that needs it, and in
// any node's snapshot. So the archives are streamed once into a scratch store,
// and the cache is written from there.
package restore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"rpkispool/dedupe"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/runnote"
	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/scratch/flock"
	"rpkispool/storage"
)

// ErrNoRun is in the error for a day on which the node has no CCR early enough.
var ErrNoRun = errors.New("no CCR")

// A Request says what to restore, and where.
type Request struct {
	Scanner *reading.Scanner
	Node    string
	At      time.Time // compared with the time in a run's name
	Dir     string
	Scratch string // the directory for temporary files
	Log     *slog.Logger
}

// A Result says what was restored. The log names each file that was not.
type Result struct {
	CCR          string // the member's name
	Time         time.Time
	Objects      int
	TrustAnchors int
	// Missing counts the objects that the node had, and that are in no archive or
	// could not be written. Absent counts those that it recorded as never had.
	Missing, Absent int
}

// A restoration is a Request under way.
type restoration struct {
	Request
	Result
	store     *dedupe.Store
	mtimes    []int64 // by ID, of the first member with that content
	snapshots catalogue.Snapshots
	notes     []note

	state    *ccr.CCR
	stateErr error // why the CCR in Result cannot be used
	buf      []byte
	nodes    map[string]bool
}

// FromMirror restores from the day of the request, or else from the day before.
// The first must be published even so: only it can tell that it has no earlier run.
func FromMirror(ctx context.Context, mirror storage.Bucket, req Request) (Result, error) {
	try := func(date time.Time) (Result, error) {
		day, err := reading.OpenDay(ctx, mirror, date)
		if err != nil {
			return Result{}, err
		}
		return Day(ctx, day, req)
	}
	res, sameDay := try(layout.Day(req.At))
	if !errors.Is(sameDay, ErrNoRun) {
		return res, sameDay
	}
	res, err := try(layout.Day(req.At).AddDate(0, 0, -1))
	switch {
	case errors.Is(err, ErrNoRun):
		err = fmt.Errorf("%w, on that day or the one before", sameDay)
	case errors.Is(err, reading.ErrAbsent):
		err = fmt.Errorf("%w on that day, and %w", sameDay, err)
	}
	return res, err
}

// FromDays restores from the latest of some days, given in order, that has a run early enough.
func FromDays(ctx context.Context, days []reading.Day, req Request) (res Result, err error) {
	err = fmt.Errorf("the archives are of a later day than %s", req.At.Format(time.RFC3339))
	for _, day := range slices.Backward(days) {
		if day.Date.After(layout.Day(req.At)) {
			continue
		}
		res, err = Day(ctx, day, req)
		if !errors.Is(err, ErrNoRun) {
			break
		}
	}
	return res, err
}

// Day restores from one day's archives.
func Day(ctx context.Context, day reading.Day, req Request) (_ Result, err error) {
	if err := day.Need(layout.Rpkispool); err != nil {
		return Result{}, err
	}
	r := &restoration{Request: req, snapshots: catalogue.Snapshots{}, nodes: map[string]bool{}}
	if runs, ok, err := day.Runs(ctx); err != nil {
		return Result{}, err
	} else if ok && !slices.ContainsFunc(runs, r.couldServe) {
		return Result{}, r.noRun()
	}
	if err := os.MkdirAll(req.Scratch, 0o700); err != nil {
		return Result{}, fmt.Errorf("scratch space: %w", err)
	}
	scratch, remove, err := flock.TempDir(req.Scratch, "rpkispool-scratch-")
	if err != nil {
		return Result{}, fmt.Errorf("scratch space: %w", err)
	}
	defer remove()
	r.store, err = dedupe.New(scratch)
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, r.store.Close()) }()
	defer req.Scanner.Release()
	if err := r.gather(ctx, day); err != nil {
		return Result{}, err
	}
	err = r.write(ctx)
	return r.Result, err
}

func (r *restoration) couldServe(run report.Run) bool {
	r.nodes[run.Node] = true
	return run.Node == r.Node && !run.Time.After(r.At) && slices.ContainsFunc(run.Files, func(f report.RunFile) bool {
		file, _ := layout.ParseRunFile(f.Name)
		return reading.IsCCR(file)
	})
}

func (r *restoration) noRun() error {
	err := fmt.Errorf("%w of %s at or before %s", ErrNoRun, r.Node, r.At.Format(time.RFC3339))
	if len(r.nodes) > 0 && !r.nodes[r.Node] {
		nodes := strings.Join(slices.Sorted(maps.Keys(r.nodes)), ", ")
		err = fmt.Errorf("%w (the day's nodes are %.500s)", err, layout.Printable(nodes))
	}
	return err
}

// gather reads the rpkispool first, to learn early if it has no CCR to go by.
func (r *restoration) gather(ctx context.Context, day reading.Day) error {
	if !day.MayHave(layout.Initstate) {
		r.Log.Warn("without the day's initstate, only the objects that were new on that day can be restored")
	}
	for _, a := range slices.Backward(day.Archives) {
		if a.Kind == layout.Initstate && r.checkState() != nil {
			break
		}
		err := r.Scanner.Scan(ctx, a, reading.Taps{}, r.visit)
		if a.Kind == layout.Initstate && reading.IsDamage(err) {
			// Objects are found by their hashes, so all that came before is good.
			r.Log.Warn("the rest of the initstate cannot be read", "cause", err)
		} else if err != nil {
			return err
		}
	}
	return r.checkState()
}

func (r *restoration) checkState() error {
	if r.CCR == "" {
		return r.noRun()
	}
	if r.stateErr == nil {
		r.stateErr = r.state.Verify()
	}
	if r.stateErr != nil {
		return fmt.Errorf("%s: %w; an earlier --at takes the run before it", layout.Printable(r.CCR), r.stateErr)
	}
	return nil
}

func (r *restoration) visit(m *reading.Member) error {
	if m.Class == reading.Run {
		return r.visitRun(m)
	}
	if m.Check() != nil {
		return r.visitUnreadable(m)
	}
	o, err := m.Object()
	if err != nil {
		return err
	}
	if err := r.Scanner.Hold(r.snapshots.Visit(m, o.Data, r.Scanner.Limits.Nesting)); err != nil {
		return err
	}
	if o.Repeated && len(r.mtimes) > 0 {
		return nil
	}
	_, err = r.put(o.Sum, o.Data, m.MTime)
	return err
}

func (r *restoration) put(sum reading.Sum, data []byte, mtime int64) (dedupe.ID, error) {
	id, err := r.store.Put(sum, data)
	if err != nil || int(id) < len(r.mtimes) {
		return id, err
	}
	r.mtimes = append(r.mtimes, mtime)
	const perObject = 140
	return id, r.Scanner.Hold(perObject)
}

func (r *restoration) visitRun(m *reading.Member) (err error) {
	if !r.nodes[m.Node] {
		r.nodes[m.Node] = true
		if err := r.Scanner.Hold(2 * len(m.Name)); err != nil {
			return err
		}
	}
	switch {
	case m.Node != r.Node || m.Run.Time.After(r.At):
		return nil
	case m.Run.Ext == runnote.AbsentExt || m.Run.Ext == runnote.AnchorsExt:
		return r.visitNote(m)
	case !m.IsCCR() || r.CCR != "" && m.Run.Time.Before(r.Time):
		return nil
	}
	r.CCR = m.Name
	r.Time = m.Run.Time
	r.state, err = m.CCR(&r.buf)
	r.stateErr = reading.Fault(err)
	if r.stateErr == nil {
		return err
	}
	return nil // A later CCR may take its place.
}
