package find

import (
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/tarfile"
	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/object"
)

// An Entry describes a member.
type Entry struct {
	Archive string // the archive's kind
	Name    string
	Size    int64
	// Time is the time in the name of a run's file, and else the mtime.
	Time  time.Time
	MTime int64
	Node  string // empty under static/
	// Type is the extension, without ".gz" for a CCR. Under static/ it is told
	// from the content.
	Type string

	isRun bool
}

func (e *Entry) setRun(f layout.RunFile) {
	e.isRun = true
	e.Time = f.Time
	e.Node = f.Node
	e.Type = f.Ext
	if reading.IsCCR(f) {
		e.Type = layout.CCR
	}
}

// A Finder searches days.
type Finder struct {
	Scanner *reading.Scanner
	Filter  Filter
	// Skip is told of each member that would have to be read, and cannot be.
	Skip reading.Skip

	found map[reading.Sum]bool // of Filter.Sums
	// unseen counts those that no object has had. Only they can be a run's file.
	unseen int
	nodes  map[string]bool // those met so far
}

// List gives emit each member that is picked. If those in the rpkispool can only
// be files of runs, they come from the report where there is one.
func (f *Finder) List(ctx context.Context, day reading.Day, emit func(*Entry) error) error {
	p := &f.Filter
	if p.reads(layout.Rpkispool) && (p.onlyRuns() || len(p.Nodes) > 0) && len(p.Sums) == 0 {
		runs, ok, err := day.Runs(ctx)
		if err != nil {
			return err
		}
		if ok {
			if err := f.scan(ctx, day, layout.Rpkispool, listing(emit)); err != nil {
				return err
			}
			for _, run := range runs {
				for _, file := range run.Files {
					entry := Entry{Name: file.Name, Size: file.Size, MTime: file.MTime}
					if err := f.listRunFile(entry, emit); err != nil {
						return err
					}
				}
			}
			return nil
		}
	}
	return f.scan(ctx, day, "", listing(emit))
}

func listing(emit func(*Entry) error) func(*candidate) error {
	return func(c *candidate) error { return emit(&c.Entry) }
}

func (f *Finder) listRunFile(e Entry, emit func(*Entry) error) error {
	run, ok := layout.ParseRunFile(e.Name)
	e.Archive = layout.Rpkispool
	e.setRun(run)
	if !ok || !f.meet(&e) || !f.Filter.picksType(&e) {
		return nil
	}
	return emit(&e)
}

var errStaticName = errors.New("its content is not the one that its name says")

// ErrAllFound ends a Read, and says that no other day need be read.
var ErrAllFound = errors.New("each hash has been found")

// Read gives emit each member that is picked, with its content. A hash in the
// filter is given once, and the search ends with the last, since a hash vouches
// for the bytes. Any other search goes on to the archive's checksum.
func (f *Finder) Read(ctx context.Context, day reading.Day, emit func(*Entry, []byte) error) error {
	return f.scan(ctx, day, "", func(c *candidate) error {
		if c.again {
			return nil
		}
		if err := c.load(); err != nil {
			return err
		}
		if sum, named := layout.ParseStatic(c.member.Path); named && sum != c.content.Sum {
			return &reading.MemberError{Name: c.Name, Err: errStaticName}
		}
		if err := emit(&c.Entry, c.content.Data); err != nil {
			return err
		}
		if n := len(f.Filter.Sums); n > 0 && len(f.found) == n {
			return ErrAllFound
		}
		return nil
	})
}

// Unfound returns the hashes in the filter that no member has had.
func (f *Finder) Unfound() []reading.Sum {
	return slices.DeleteFunc(slices.Clone(f.Filter.Sums), func(sum reading.Sum) bool { return f.found[sum] })
}

// meet notes an entry's node, and reports whether the filter picks the entry.
func (f *Finder) meet(e *Entry) bool {
	const maxOthers = 100
	want := f.Filter.Nodes
	isNew := len(want) > 0 && e.Node != "" && !f.nodes[e.Node]
	if isNew && (len(f.nodes) < maxOthers || slices.Contains(want, e.Node)) {
		f.nodes[strings.Clone(e.Node)] = true
	}
	return f.Filter.picks(e)
}

// UnknownNodes returns the nodes in the filter that no member has had, and those that were met.
func (f *Finder) UnknownNodes() (unknown, met []string) {
	wasMet := func(node string) bool { return f.nodes[node] }
	return slices.DeleteFunc(slices.Clone(f.Filter.Nodes), wasMet), slices.Sorted(maps.Keys(f.nodes))
}

// A candidate is a member, whose content is read at most once.
type candidate struct {
	Entry
	member  *reading.Member
	content reading.Object
	loaded  bool
	again   bool // whether its hash is in the filter, and has been found before
}

func (c *candidate) load() (err error) {
	if !c.loaded {
		c.content, err = c.member.Object()
		c.loaded = err == nil
	}
	return err
}

// scan visits the picked members of all archives but one kind.
func (f *Finder) scan(ctx context.Context, day reading.Day, except string, visit func(*candidate) error) error {
	if f.found == nil {
		f.found = map[reading.Sum]bool{}
		f.unseen = len(f.Filter.Sums)
		f.nodes = map[string]bool{}
	}
	// A day may lack its initstate, unless that is what was asked for.
	if kind := f.Filter.Archive; kind != "" && kind != except {
		if err := day.Need(kind); err != nil {
			return err
		}
	} else if day.Whole && except == "" {
		if err := day.Need(layout.Rpkispool); err != nil {
			return err
		}
	}
	var c candidate
	for _, a := range day.Archives {
		if !f.Filter.reads(a.Kind) || except != "" && a.Kind == except {
			continue
		}
		err := f.Scanner.Scan(ctx, a, reading.Taps{}, func(m *reading.Member) error {
			c = candidate{member: m}
			picked, err := f.pick(&c)
			if picked {
				err = visit(&c)
			}
			return f.Skip.Faults(err)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *Finder) pick(c *candidate) (bool, error) {
	m, p := c.member, &f.Filter
	c.Entry = Entry{Archive: m.Archive, Name: m.Name, Size: m.Size, Time: time.Unix(m.MTime, 0).UTC(),
		MTime: m.MTime, Node: m.Node}
	if m.Class == reading.Run {
		c.setRun(m.Run)
	}
	if m.Type == tarfile.Directory || !f.meet(&c.Entry) || m.Class != reading.Run && p.onlyRuns() {
		return false, nil
	}
	sum, named := layout.ParseStatic(m.Path)
	if len(p.Sums) > 0 && (named && !slices.Contains(p.Sums, sum) || m.Class == reading.Run && f.unseen == 0) {
		return false, nil
	}
	if err := f.setType(c); err != nil || !p.picksType(&c.Entry) {
		return false, err
	}
	if len(p.Sums) == 0 {
		return true, nil
	}
	if err := c.load(); err != nil {
		return false, err
	}
	if !slices.Contains(p.Sums, c.content.Sum) {
		if named {
			return false, &reading.MemberError{Name: m.Name, Err: errStaticName}
		}
		return false, nil
	}
	c.again = f.found[c.content.Sum]
	if !c.again && m.Class != reading.Run {
		f.unseen--
	}
	f.found[c.content.Sum] = true
	return true, nil
}

func (f *Finder) setType(c *candidate) error {
	switch c.member.Class {
	case reading.Run:
	case reading.Static:
		if err := c.load(); err != nil {
			return err
		}
		info, _ := object.Parse(c.content.Data, f.Scanner.Limits.Nesting) // It has a kind even so.
		c.Type = info.Kind.String()
	default:
		c.Type = strings.TrimPrefix(path.Ext(c.Name), ".")
		if c.Type == "" {
			c.Type = object.Unknown.String()
		}
	}
	return nil
}
