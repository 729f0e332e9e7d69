package daydir

import (
	"bytes"
	"errors"
	"slices"

	"rpkispool/internal/format/layout"
	"rpkispool/internal/format/report"
	"rpkispool/internal/format/signify"
	"rpkispool/internal/format/sums"
)

// A File is one file of a day, as a record has it.
type File struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`   // negative if it is not known
	SHA256 string `json:"sha256"` // empty if it is not known
}

// FileOf describes a file that is at hand.
func FileOf(name string, data []byte) File { return File{name, int64(len(data)), sums.Of(data)} }

// Files are the files of one edition of a day.
type Files []File

// Find returns the zero File for a name that is not among them.
func (files Files) Find(name string) File {
	for _, f := range files {
		if f.Name == name {
			return f
		}
	}
	return File{}
}

// Has reports whether a name is among them.
func (files Files) Has(name string) bool { return files.Find(name).Name != "" }

// Hash returns that of a file, or "".
func (files Files) Hash(name string) string { return files.Find(name).SHA256 }

// Without returns the others.
func (files Files) Without(name string) Files {
	return slices.DeleteFunc(slices.Clone(files), func(f File) bool { return f.Name == name })
}

// List returns the SHA256 file that a build makes for these files.
func (d Dir) List(files Files) (list []byte) {
	for _, name := range append(d.Archives(), d.Report()) {
		if files.Has(name) {
			list = append(list, sums.Line(name, files.Hash(name))...)
		}
	}
	return list
}

// Reported returns the edition that a report describes, without a signature.
func (d Dir) Reported(reportFile []byte) (Files, error) {
	archives, err := report.ParseArchives(reportFile)
	if err != nil {
		return nil, err
	}
	var files Files
	for _, a := range archives {
		files = append(files, File{a.Name, a.Size, a.SHA256})
	}
	files = append(files, FileOf(d.Report(), reportFile))
	return append(files, FileOf(layout.SumsName, d.List(files))), nil
}

// Listed returns those of the day's files that a SHA256 file lists.
func (d Dir) Listed(list []byte) (files Files) {
	hashes := sums.Parse(list)
	for _, name := range append(d.Archives(), d.Report()) {
		if hashes[name] != "" {
			files = append(files, File{name, -1, hashes[name]})
		}
	}
	return files
}

// Mentions reports whether a text has a hash, or had it before it was damaged. Damage to
// a hash leaves one of its halves, while another file's hash shares neither.
func Mentions(text []byte, sum string) bool {
	half := len(sum) / 2
	return sum != "" && (bytes.Contains(text, []byte(sum[:half])) || bytes.Contains(text, []byte(sum[half:])))
}

// SignedList returns the SHA256 file that the signature embeds, or nil.
func (v View) SignedList() []byte { return signify.Embedded(v.Signature) }

// readRecord finds the record of a day that no claim speaks for. It also returns the
// SHA256 file that the day should have, or nil if that is not known.
func (v *Verdict) readRecord() (list []byte) {
	name := v.Dir.Report()
	for _, witness := range [][]byte{v.SignedList(), v.Sums} {
		if v.Dir.Listed(witness).Has(name) {
			list = witness
		}
	}
	if list == nil && !v.Has(name) {
		return v.readForeignRecord()
	}
	reported, err := v.Dir.Reported(v.ReportFile)
	sum := sums.Of(v.ReportFile)
	isVouchedFor := Mentions(v.Sums, sum) || Mentions(v.SignedList(), sum)
	switch {
	case err == nil && (isVouchedFor || list == nil):
		v.Record = reported
		return v.Dir.List(reported)
	case list != nil: // The report is absent, damaged, or of a later version.
		v.Record = append(v.Dir.Listed(list), FileOf(layout.SumsName, list))
		return list
	}
	v.Record = append(v.unlistedArchives(), File{Name: name, Size: -1}, File{Name: layout.SumsName, Size: -1})
	if !errors.Is(err, report.ErrVersion) {
		v.fault(name, err.Error())
	}
	if v.Sums != nil {
		v.fault(layout.SumsName, "it does not list the report")
	}
	return nil
}

// readForeignRecord is readRecord for a day that has no sign of a report.
func (v *Verdict) readForeignRecord() (list []byte) {
	v.IsForeign = true
	list = v.Sums
	if list == nil {
		list = v.SignedList()
	}
	v.Record = v.Dir.Listed(list)
	unlisted := v.unlistedArchives()
	v.Record = append(v.Record, unlisted...)
	switch {
	case v.Sums == nil:
	case len(sums.Parse(v.Sums)) == 0:
		v.fault(layout.SumsName, "it lists no file")
		return nil
	case len(unlisted) > 0 && sums.HasOtherLines(v.Sums):
		v.fault(layout.SumsName, "it has a line that cannot be read, and none for "+unlisted[0].Name)
		return nil
	default:
		v.Record = append(v.Record, FileOf(layout.SumsName, v.Sums))
	}
	return list
}

// unlistedArchives returns those that are there, and that the record lacks so far.
func (v *Verdict) unlistedArchives() (files Files) {
	for _, name := range v.Dir.Archives() {
		if v.Has(name) && !v.Record.Has(name) {
			files = append(files, File{Name: name, Size: v.Objects[name].Size})
		}
	}
	return files
}
