// Package report is the JSON document that describes a published day. It holds
// nothing that depends on when, where or on how many cores the day was built.
package report

import (
	"encoding/json"
	"fmt"
	"time"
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
	MTime int64  `json:"mtime"` // seconds since 1970
}

// Coverage says who saw what.
type Coverage struct {
	Nodes        []Node       `json:"nodes"`
	Repositories []Repository `json:"repositories"`
}

// A Node is the part of one vantage point in the day.
type Node struct {
	Name            string  `json:"name"`
	Snapshot        bool    `json:"snapshot"` // whether it is in the initstate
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

// Marshal returns the report as it is published. Empty lists are [], never null.
func (r Report) Marshal() ([]byte, error) {
	r.Inputs, r.Archives, r.Runs = list(r.Inputs), list(r.Archives), list(r.Runs)
	r.Omissions, r.Warnings = list(r.Omissions), list(r.Warnings)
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
	if r.Version < 1 || r.Version > Version {
		return Report{}, fmt.Errorf("report version %d is not known to this release, which reads up to %d", r.Version, Version)
	}
	return r, nil
}
