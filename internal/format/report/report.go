// Package report is the JSON document that describes a published day. It holds
// nothing that depends on when, where or on how many cores the day was built.
package report

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize/english"

	"rpkispool/internal/format/layout"
)

// Version is the format that this package writes and the newest that it reads.
// Adding a field does not change it.
const Version = 1

// A Report describes one day. Hashes are SHA-256 in hexadecimal.
type Report struct {
	Version   int       `json:"version"`
	Date      string    `json:"date"` // YYYY-MM-DD
	Order     string    `json:"order"`
	Encoder   string    `json:"encoder"`
	Inputs    []Input   `json:"inputs"`
	Archives  []Archive `json:"archives"`
	Objects   Objects   `json:"objects"`
	Runs      []Run     `json:"runs"`
	Coverage  Coverage  `json:"coverage"`
	Omissions []Problem `json:"omissions"`
	Warnings  []Problem `json:"warnings"`
	Missing   Missing   `json:"missing,omitzero"`
	// Handed lists the runs in the day's own input that belong to the day before
	// or the day after.
	Handed []HandedRun `json:"handed_over,omitempty"`
}

// Missing counts the objects that a CCR reaches, that its node had, and that are
// in neither archive.
type Missing struct {
	Objects int          `json:"objects"`
	Runs    []MissingRun `json:"runs"`
}

// String says how many objects are missing, and for which runs.
func (m Missing) String() string {
	var spans []string
	for _, s := range m.ByNode() {
		when := "at " + s.First.UTC().Format(time.TimeOnly)
		if s.Runs > 1 {
			when = "from " + s.First.UTC().Format(time.TimeOnly) + " to " + s.Last.UTC().Format(time.TimeOnly)
		}
		spans = append(spans, fmt.Sprintf("%s of %s %s", english.Plural(s.Runs, "run", ""), s.Node, when))
	}
	objects := english.Plural(m.Objects, "object is", "objects are")
	return fmt.Sprintf("%s missing, for %s", objects, english.WordSeries(spans, "and"))
}

// A MissingRun is a run whose CCR reaches some of them.
type MissingRun struct {
	Node    string    `json:"node"`
	Time    time.Time `json:"time"`
	Objects int       `json:"objects"`
}

// A NodeSpan sums up one node's MissingRuns.
type NodeSpan struct {
	Node        string
	Runs        int
	First, Last time.Time
}

// ByNode returns a span for each node that has such runs, by name.
func (m Missing) ByNode() (spans []NodeSpan) {
	byNode := func(a, b MissingRun) int { return cmp.Or(cmp.Compare(a.Node, b.Node), a.Time.Compare(b.Time)) }
	for _, run := range slices.SortedFunc(slices.Values(m.Runs), byNode) {
		if len(spans) == 0 || spans[len(spans)-1].Node != run.Node {
			spans = append(spans, NodeSpan{Node: run.Node, First: run.Time})
		}
		last := &spans[len(spans)-1]
		last.Runs++
		last.Last = run.Time
	}
	return spans
}

// A HandedRun is a run that is left to another day's build.
type HandedRun struct {
	Input string    `json:"input"`
	Node  string    `json:"node"`
	Time  time.Time `json:"time"`
}

// An Input is a file that the day was built from, by its key in its store.
type Input struct {
	Key    string `json:"key"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

// An Archive is a published .tar.zst file.
type Archive struct {
	Name      string `json:"name"`
	Size      int64  `json:"size"`
	SHA256    string `json:"sha256"`
	TarSize   int64  `json:"tar_size"`
	TarSHA256 string `json:"tar_sha256"`
	Members   int    `json:"members"`
}

// Objects counts the objects of the day's runs before and after deduplication.
type Objects struct {
	Delivered int `json:"delivered"`
	Unique    int `json:"unique"`
}

// A Run is one validator run in the rpkispool.
type Run struct {
	Node  string    `json:"node"`
	Time  time.Time `json:"time"`
	Files []RunFile `json:"files"`
}

// A RunFile is a member of the rpkispool that a run wrote.
type RunFile struct {
	Name  string `json:"name"`
	Size  int64  `json:"size"`
	MTime int64  `json:"mtime"` // in seconds since 1970
}

// Coverage says who saw what.
type Coverage struct {
	Nodes        []Node       `json:"nodes"`
	Repositories []Repository `json:"repositories"`
}

// A Node is the part of one vantage point in the day.
type Node struct {
	Name            string  `json:"name"`
	Snapshot        bool    `json:"snapshot"` // The node is then in the initstate.
	SnapshotMembers int     `json:"snapshot_members"`
	RunsByHour      [24]int `json:"runs_by_hour"`
}

// A Repository is one host that publishes objects.
type Repository struct {
	Host string `json:"host"`
	// SnapshotMembers counts its files in each node's snapshot.
	SnapshotMembers map[string]int `json:"snapshot_members"`
	// NewObjects counts its objects in the rpkispool.
	NewObjects int `json:"new_objects"`
}

// A Problem is something left out of the day, or kept with a warning.
type Problem struct {
	Input  string `json:"input,omitempty"`
	Member string `json:"member,omitempty"`
	Cause  string `json:"cause"`
}

// HasCCR reports whether any run has its CCR.
func (r Report) HasCCR() bool {
	return slices.ContainsFunc(r.Runs, func(run Run) bool {
		return slices.ContainsFunc(run.Files, func(f RunFile) bool {
			file, _ := layout.ParseRunFile(f.Name)
			return file.Ext == layout.CCR
		})
	})
}

// Marshal returns the report as it is published. Empty lists are [], never null.
func (r Report) Marshal() ([]byte, error) {
	r.Inputs = list(r.Inputs)
	r.Archives = list(r.Archives)
	r.Runs = list(r.Runs)
	r.Omissions = list(r.Omissions)
	r.Warnings = list(r.Warnings)
	r.Coverage = Coverage{list(r.Coverage.Nodes), list(r.Coverage.Repositories)}
	data, err := json.MarshalIndent(r, "", " ")
	return append(data, '\n'), err
}

func list[T Input | Archive | Run | Problem | Node | Repository](s []T) []T {
	if s == nil {
		return []T{}
	}
	return s
}

// Parse reads a published report.
func Parse(data []byte) (Report, error) {
	var r Report
	if err := json.Unmarshal(data, &r); err != nil {
		return Report{}, fmt.Errorf("not a report: %w", err)
	}
	if err := checkVersion(r.Version); err != nil {
		return Report{}, err
	}
	return r, nil
}

// ParseArchives reads only the archives of a report, which takes a fraction of Parse's time.
func ParseArchives(data []byte) ([]Archive, error) {
	var r struct {
		Version  int       `json:"version"`
		Archives []Archive `json:"archives"`
	}
	err := json.Unmarshal(data, &r)
	if err != nil && r.Version <= Version {
		return nil, fmt.Errorf("not a report: %w", err)
	}
	return r.Archives, checkVersion(r.Version)
}

// ErrVersion is in the error for a report of a later release.
var ErrVersion = errors.New("not known to this release")

func checkVersion(version int) error {
	switch {
	case version < 1:
		return fmt.Errorf("not a report: there is no report version %d", version)
	case version > Version:
		return fmt.Errorf("report version %d is %w, which reads up to %d", version, ErrVersion, Version)
	}
	return nil
}
