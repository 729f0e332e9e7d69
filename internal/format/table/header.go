package table

import (
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"

	"rpkispool/internal/format/sums"
)

// Version is the format that this package writes and reads. Adding a column or
// a key does not change it.
const Version = 1

// ErrVersion is in the error for a table that a later release wrote.
var ErrVersion = errors.New("not known to this release")

// A Header is a table's key-value metadata.
type Header struct {
	Date   time.Time
	Source Source
	// Parts is in the runs table only. It binds the other two to it, so that
	// files of different editions are not read together.
	Parts map[Kind]Part

	extents []extent // of each row group, in the VRPs only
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
	keyPrefix  = "rpkispool."
	versionKey = "version"
	// checkKey has a CRC-32 of the values of checkedKeys. Parquet has one for
	// each page, but none for its footer.
	checkKey = "crc32"
)

var checkedKeys = []string{"date", "source_sha256", "source_size", "source_tail", "parts", "extents"}

func checksum(values map[string]string) string {
	h := crc32.NewIEEE()
	for _, key := range checkedKeys {
		fmt.Fprintln(h, values[key])
	}
	return fmt.Sprintf("%08x", h.Sum32())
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
	values := map[string]string{
		"date":          h.Date.Format(time.DateOnly),
		"source_sha256": h.Source.SHA256,
		"source_size":   strconv.FormatInt(h.Source.Size, 10),
		"source_tail":   h.Source.Tail,
		"parts":         strings.Join(parts, ","),
		"extents":       strings.Join(extents, ","),
	}
	set(keyPrefix+versionKey, strconv.Itoa(Version))
	set(keyPrefix+checkKey, checksum(values))
	for _, key := range checkedKeys {
		if values[key] != "" {
			set(keyPrefix+key, values[key])
		}
	}
}

func loadHeader(f *parquet.File) (h Header, err error) {
	text, _ := f.Lookup(keyPrefix + versionKey)
	if version, _ := strconv.Atoi(text); version > Version {
		return h, fmt.Errorf("its version, %d, is %w, which reads %d", version, ErrVersion, Version)
	} else if version < 1 {
		return h, errors.New("it has no version, so it is no table of an rpkispool")
	}
	values := map[string]string{}
	for _, key := range checkedKeys {
		values[key], _ = f.Lookup(keyPrefix + key)
	}
	if sum, _ := f.Lookup(keyPrefix + checkKey); sum != checksum(values) {
		return h, errors.New("its metadata does not match its checksum")
	}
	note := func(e error) { err = errors.Join(err, e) }
	isComma := func(r rune) bool { return r == ',' }
	h = Header{Source: Source{SHA256: values["source_sha256"], Tail: values["source_tail"]}, Parts: map[Kind]Part{}}
	if h.Date, err = time.Parse(time.DateOnly, values["date"]); err == nil {
		h.Source.Size, err = strconv.ParseInt(values["source_size"], 10, 64)
	}
	for text := range strings.FieldsFuncSeq(values["parts"], isComma) {
		var kind Kind
		var p Part
		_, bad := fmt.Sscan(text, &kind, &p.Size, &p.SHA256)
		note(bad)
		h.Parts[kind] = p
	}
	for text := range strings.FieldsFuncSeq(values["extents"], isComma) {
		var e extent
		first, last, _ := strings.Cut(text, "-")
		note(e.first.UnmarshalText([]byte(first)))
		note(e.last.UnmarshalText([]byte(last)))
		h.extents = append(h.extents, e)
	}
	return h, err
}
