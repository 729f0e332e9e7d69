package tables

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/format/sums"
)

// Version is the format that this package writes and reads. Adding a column or
// a key does not change it.
const Version = 1

// Revision counts the changes to what is written, within the Version. Any revision can be
// read, but Maker replaces an earlier one.
//
//   - 1 has no key for it. Its page index is false, and some of its nulls are zeros.
//   - 2 mends both. It adds VRPsByAS, the runs' hashes, and six columns of the objects.
const Revision = 2

// ErrVersion is in the error for a table that a later release wrote.
var ErrVersion = errors.New("not known to this release")

// A Header is a table's key-value metadata.
type Header struct {
	Revision int // of a file that was read; store always writes this release's
	Date     time.Time
	Source   Source
	// Parts is in the runs table only. It binds the other two to it, so that
	// files of different editions are not read together.
	Parts map[Kind]Part

	// Initstate is in the tables of the catalogue only. It is zero if they were made without one.
	Initstate Source
	// Hosts is in the objects only. It has those with the most new objects.
	Hosts []HostTotal

	extents   []extent // of each row group, in the VRPs only
	firsts    []string // each row group's first sort key, in the catalogue and VRPsByAS only
	hiding    []int    // the row groups that have a manifest whose files are not known
	checksums []string // of each row group
}

// A Part identifies a table's file.
type Part struct {
	SHA256 string
	Size   int64
}

// PartOf identifies a file by its content.
func PartOf(file []byte) Part { return Part{sums.Of(file), int64(len(file))} }

// An extent is the lowest and the highest address that a row group's prefixes
// cover. Parquet's own statistics of a text column cannot tell that.
type extent struct{ first, last netip.Addr }

func extentOf(p netip.Prefix) extent {
	last := p.Addr().As16()
	for i, host := 15, p.Addr().BitLen()-p.Bits(); host > 0; i, host = i-1, host-8 {
		last[i] |= byte(1<<min(host, 8) - 1)
	}
	if p.Addr().Is4() {
		return extent{p.Addr(), netip.AddrFrom16(last).Unmap()}
	}
	return extent{p.Addr(), netip.AddrFrom16(last)}
}

func (e extent) overlaps(f extent) bool { return !e.last.Less(f.first) && !f.last.Less(e.first) }

const (
	keyPrefix = "rpkispool."
	// sealKey has the footer's CRC-32, taken while its value is unsealed. Parquet
	// has one for a page's data, but none for the headers that say how to read it.
	sealKey  = keyPrefix + "footer_crc32"
	unsealed = "00000000"
)

func checksum(data []byte) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE(data)) }

// seal writes a footer's checksum into it.
func seal(footer []byte) {
	const between = 2 // bytes, for Thrift's field header and length
	if i := bytes.Index(footer, []byte(sealKey)); i >= 0 {
		value := footer[min(i+len(sealKey)+between, len(footer)):]
		copy(value, unsealed)
		copy(value, checksum(footer))
	}
}

func isSealed(footer []byte) bool {
	again := bytes.Clone(footer)
	seal(again)
	return bytes.Contains(footer, []byte(sealKey)) && bytes.Equal(again, footer)
}

// store gives each key and value to set, in a fixed order.
func (h Header) store(set func(key, value string)) {
	var parts, extents []string
	for _, kind := range Kinds {
		if p, ok := h.Parts[kind]; ok {
			parts = append(parts, fmt.Sprintf("%s %d %s", kind, p.Size, p.SHA256))
		}
	}
	for _, e := range h.extents {
		extents = append(extents, e.first.String()+"-"+e.last.String())
	}
	set(sealKey, unsealed)
	for _, pair := range [][2]string{
		{"version", strconv.Itoa(Version)},
		{"revision", strconv.Itoa(Revision)},
		{"date", h.Date.Format(time.DateOnly)},
		{"source_sha256", h.Source.SHA256},
		{"source_size", strconv.FormatInt(h.Source.Size, 10)},
		{"source_tail", h.Source.Tail},
		{"initstate", encodeSource(h.Initstate)},
		{"hosts", joinEach(h.Hosts, HostTotal.encode)},
		{"group_firsts", joinEach(h.firsts, url.QueryEscape)},
		{"hiding_groups", joinEach(h.hiding, strconv.Itoa)},
		{"parts", strings.Join(parts, ",")},
		{"extents", strings.Join(extents, ",")},
		{"group_crc32", strings.Join(h.checksums, ",")},
	} {
		if pair[1] != "" {
			set(keyPrefix+pair[0], pair[1])
		}
	}
}

func loadHeader(f *columns.Footer, footer []byte) (h Header, err error) {
	value := func(key string) string { return f.Lookup(keyPrefix + key) }
	list := func(key string) []string {
		return strings.FieldsFunc(value(key), func(r rune) bool { return r == ',' })
	}
	switch version, _ := strconv.Atoi(value("version")); {
	case version > Version:
		return h, fmt.Errorf("its version, %d, is %w, which reads %d", version, ErrVersion, Version)
	case version < 1:
		return h, errors.New("it has no version, so it is no table of an rpkispool")
	case !isSealed(footer):
		return h, errors.New("its footer does not match its checksum")
	}
	for _, key := range []string{"group_crc32", "extents", "parts", "hosts", "group_firsts", "hiding_groups"} {
		if strings.Count(value(key), ",") > f.Groups()+maxHostTotals {
			return h, fmt.Errorf("its %s has too many entries", key)
		}
	}
	h.Revision, err = strconv.Atoi(cmp.Or(value("revision"), "1"))
	if err != nil || h.Revision < 1 {
		return h, errors.New("its revision is malformed")
	}
	h.checksums = list("group_crc32")
	h.Date, err = time.Parse(time.DateOnly, value("date"))
	if err != nil {
		return h, errors.New("its date is malformed")
	}
	h.Source = Source{SHA256: value("source_sha256"), Tail: value("source_tail")}
	h.Source.Size, err = strconv.ParseInt(value("source_size"), 10, 64)
	if err != nil {
		return h, errors.New("its source_size is malformed")
	}
	h.Parts, err = parseParts(list("parts"))
	if err != nil {
		return h, err
	}
	h.extents, err = parseExtents(list("extents"))
	if err != nil {
		return h, err
	}
	var errs [4]error
	h.Initstate, errs[0] = parseSource(value("initstate"))
	h.Hosts, errs[1] = parseEach(list("hosts"), parseHostTotal)
	h.firsts, errs[2] = parseEach(list("group_firsts"), url.QueryUnescape)
	h.hiding, errs[3] = parseEach(list("hiding_groups"), strconv.Atoi)
	if errors.Join(errs[:]...) != nil {
		return h, errors.New("what its footer says of the catalogue is malformed")
	}
	return h, nil
}

func joinEach[T any](values []T, encode func(T) string) string {
	var texts []string
	for _, v := range values {
		texts = append(texts, encode(v))
	}
	return strings.Join(texts, ",")
}

func parseEach[T any](texts []string, parse func(string) (T, error)) (values []T, _ error) {
	for _, text := range texts {
		v, err := parse(text)
		if err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

func encodeSource(s Source) string {
	if s == (Source{}) {
		return ""
	}
	return fmt.Sprint(s.Size, " ", s.SHA256, " ", s.Tail)
}

func parseSource(text string) (s Source, err error) {
	if text != "" {
		_, err = fmt.Sscan(text, &s.Size, &s.SHA256, &s.Tail)
	}
	return s, err
}

// maxFirst is the length at which a group's first sort key is cut.
const maxFirst = 256

// asFirst returns a sort key as the footer has it.
func asFirst(key string) string { return key[:min(len(key), maxFirst)] }

// groupsWith returns the row groups that can have a sort key which starts with a prefix.
func (f *File) groupsWith(prefix string) (groups []int, _ error) {
	if len(f.firsts) != f.footer.Groups() {
		return nil, errors.New("its first keys are not those of its row groups")
	}
	prefix = asFirst(prefix)
	for group, first := range f.firsts {
		startsAfter := first > prefix && !strings.HasPrefix(first, prefix)
		endsBefore := group+1 < len(f.firsts) && f.firsts[group+1] < prefix
		if !startsAfter && !endsBefore {
			groups = append(groups, group)
		}
	}
	return groups, nil
}

func parseParts(entries []string) (map[Kind]Part, error) {
	parts := map[Kind]Part{}
	for _, entry := range entries {
		var kind Kind
		var p Part
		if _, err := fmt.Sscan(entry, &kind, &p.Size, &p.SHA256); err != nil {
			return nil, errors.New("its parts are malformed")
		}
		// A name of another kind could lead anywhere in the store.
		if slices.Contains(Core, kind) {
			parts[kind] = p
		}
	}
	return parts, nil
}

func parseExtents(entries []string) (extents []extent, _ error) {
	for _, entry := range entries {
		firstText, lastText, _ := strings.Cut(entry, "-")
		first, firstErr := netip.ParseAddr(firstText)
		last, lastErr := netip.ParseAddr(lastText)
		if firstErr != nil || lastErr != nil {
			return nil, errors.New("its extents are malformed")
		}
		extents = append(extents, extent{first, last})
	}
	return extents, nil
}
