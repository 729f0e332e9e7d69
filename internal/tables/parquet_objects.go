package tables

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// In an objectRow, an optional value that is zero is written as null.
type objectRow struct {
	URI         string      `parquet:"uri,delta"`
	Host        string      `parquet:"host,optional,dict"`
	Type        string      `parquet:"type,optional,dict"`
	SHA256      string      `parquet:"sha256"`
	Size        *int64      `parquet:"size"`
	Problem     string      `parquet:"problem,optional,dict"`
	Issuer      string      `parquet:"issuer,optional,dict"`
	TrustAnchor string      `parquet:"ta,optional,dict"`
	SigningTime int64       `parquet:"signing_time,optional,timestamp"`
	NotBefore   int64       `parquet:"not_before,optional,timestamp"`
	NotAfter    int64       `parquet:"not_after,optional,timestamp"`
	IsNew       *bool       `parquet:"is_new"`
	FirstSeen   int64       `parquet:"first_seen,dict,timestamp"`
	LastSeen    int64       `parquet:"last_seen,dict,timestamp"`
	Held        []heldValue `parquet:"held,list"`
	Number      string      `parquet:"number,optional"`
	ThisUpdate  int64       `parquet:"this_update,optional,timestamp"`
	NextUpdate  int64       `parquet:"next_update,optional,timestamp"`
	Key         string      `parquet:"ski,optional"`
	Manifest    string      `parquet:"manifest_uri,optional,delta"`
	VRPs        []vrpValue  `parquet:"vrps,list"`
	Customer    *uint32     `parquet:"customer"`
	Providers   []uint32    `parquet:"providers,list"`
}

type vrpValue struct {
	AS        uint32 `parquet:"asn,plain"`
	Prefix    string `parquet:"prefix,delta"`
	MaxLength uint32 `parquet:"max_length,dict"`
}

// keyText is how rpki-client writes a key identifier.
func keyText(key string) string { return strings.ToUpper(hex.EncodeToString([]byte(key))) }

func parseKey(text []byte) (string, error) {
	key, err := hex.AppendDecode(nil, text)
	return string(key), err
}

// printable makes valid UTF-8 of a name that a CA chose. Other readers refuse a whole
// file for one byte that is not. A backslash is escaped too, so that it can be undone.
func printable(name string) string {
	if utf8.ValidString(name) && !strings.Contains(name, `\`) {
		return name
	}
	var text []byte
	for _, c := range []byte(name) {
		if c >= utf8.RuneSelf || c == '\\' {
			text = fmt.Appendf(text, `\x%02x`, c)
		} else {
			text = append(text, c)
		}
	}
	return string(text)
}

// original is the inverse of printable.
func original(text []byte) string {
	if !bytes.Contains(text, []byte(`\x`)) {
		return string(text)
	}
	return escapedByte.ReplaceAllStringFunc(string(text), func(escape string) string {
		c, _ := hex.DecodeString(escape[2:]) // The pattern has checked it.
		return string(c)
	})
}

var escapedByte = regexp.MustCompile(`\\x[0-9a-f]{2}`)

func (d *Day) objectRow(o *catalogue.Object) objectRow {
	row := objectRow{
		URI: printable(o.URI), Host: printable(o.Host()), Type: printable(o.Type()), SHA256: hex.EncodeToString(o.Sum[:]),
		Problem: string(o.Problem), Issuer: keyText(o.Issuer), TrustAnchor: printable(o.TrustAnchor),
		SigningTime: o.SigningTime * millis, NotBefore: o.NotBefore * millis, NotAfter: o.NotAfter * millis,
		FirstSeen: o.FirstSeen * millis, LastSeen: o.LastSeen * millis, Held: make([]heldValue, len(o.Held)),
		Number: o.Number, ThisUpdate: o.ThisUpdate * millis, NextUpdate: o.NextUpdate * millis,
		Key: keyText(o.Key), Manifest: printable(o.Manifest),
	}
	if o.Size >= 0 {
		row.Size = new(o.Size)
	}
	if o.New != catalogue.MaybeNew {
		row.IsNew = new(o.New == catalogue.IsNew)
	}
	for i, in := range o.Held {
		row.Held[i] = heldValue{d.Nodes[in.Node], in.From * millis, in.Until * millis, in.Revoked}
	}
	for _, v := range o.VRPs {
		row.VRPs = append(row.VRPs, vrpValue{v.AS, v.Prefix.String(), uint32(v.MaxLength)})
	}
	if o.ASPA != nil {
		row.Customer = &o.ASPA.Customer
		row.Providers = o.ASPA.Providers
	}
	return row
}

// groupValues ends a row group early, so that a reader has room for it whatever a CA publishes.
const groupValues = 200_000

func (d *Day) encodeObjects() ([]byte, error) {
	w := newWriter[objectRow]("sha256", "problem", "issuer", "ta", "number", "ski", "manifest_uri", "held.list.element.node", "vrps.list.element.prefix")
	h, totals, values := Header{Date: d.Date, Source: d.Source, Initstate: d.Initstate}, hostTotals{}, 0
	for o := range d.catalogue.Objects() {
		if len(w.rows) == 0 {
			h.firsts = append(h.firsts, o.URI[:min(len(o.URI), maxFirst)])
			values = 0
		}
		if o.HidesFiles() {
			h.hiding = slices.Compact(append(h.hiding, len(h.firsts)-1))
		}
		if o.Problem == catalogue.OverQuota && !slices.Contains(d.OverQuota, o.Host()) {
			d.OverQuota = append(d.OverQuota, o.Host())
		}
		totals.add(o)
		row := d.objectRow(o)
		w.rows = append(w.rows, row)
		const bytesPerValue = 64
		values += len(row.Held) + len(row.VRPs) + len(row.Providers) + (len(row.URI)+len(row.Manifest))/bytesPerValue
		d.ObjectCount++
		if values >= groupValues {
			w.endGroup(1)
		}
		w.endGroup(groupRows)
	}
	h.Hosts = totals.largest()
	return w.close(h)
}

// objectColumns are a row group of the objects.
type objectColumns struct {
	uris, sums, problems columns.Column
	held                 intervalColumns

	sizes, issuers, trustAnchors, signingTimes, notBefores, notAfters, novelties, firstSeen, lastSeen columns.Column
	numbers, thisUpdates, nextUpdates, keys, manifests                                                columns.Column
	ases, prefixes, maxLengths, customers, providers                                                  columns.Column
}

// objectColumnsPool spares a year's question some megabytes of garbage for each day.
var objectColumnsPool = sync.Pool{New: func() any { return &objectColumns{held: intervalColumns{hasRevoked: true}} }}

// eachObject gives visit the objects that a query may be shown. Each is valid until the
// next, but for its strings and payloads.
func (f *File) eachObject(d *Day, q *CatalogueQuery, move func(int64) int64, visit func(*catalogue.Object) error) error {
	groups, err := f.groupsWith(q.Prefix)
	if err != nil {
		return err
	}
	beside, _ := f.groupsWith(catalogue.DirOf(q.Prefix)) // This fails only where the other does.
	groups = append(groups, slices.DeleteFunc(beside, func(group int) bool { return !slices.Contains(f.hiding, group) })...)
	slices.Sort(groups)
	c := objectColumnsPool.Get().(*objectColumns)
	defer objectColumnsPool.Put(c)
	var o catalogue.Object
	return f.eachGroup(slices.Compact(groups), func(group int, g *columns.Group) error {
		if err := g.Read(&c.uris, "uri", text); err != nil {
			return err
		}
		isRead := false
		for row := range g.Rows {
			if row > 0 && !c.mayShow(row, q) {
				continue
			}
			o = catalogue.Object{URI: original(c.uris.Bytes(row)), Held: o.Held[:0]}
			if row == 0 && o.URI[:min(len(o.URI), maxFirst)] != f.firsts[group] {
				return errors.New("its first URI is not the one in the footer")
			}
			if !q.mayShow(o.URI) {
				continue
			}
			if !isRead {
				if err := c.read(g, d, q.Brief); err != nil {
					return err
				}
				isRead = true
			}
			if err := c.fill(&o, row, q.Brief, move); err != nil {
				return fmt.Errorf("%.100q: %w", o.URI, err)
			}
			if o.HidesFiles() && !slices.Contains(f.hiding, group) {
				return errors.New("it has a manifest with a problem, of which the footer says nothing")
			}
			if err := visit(&o); err != nil {
				return err
			}
		}
		return nil
	})
}

// mayShow makes no string of a URI that is plainly in another directory.
func (c *objectColumns) mayShow(row int, q *CatalogueQuery) bool {
	uri, dir := c.uris.Bytes(row), catalogue.DirOf(q.Prefix)
	return len(uri) >= len(dir) && string(uri[:len(dir)]) == dir || bytes.IndexByte(uri, '\\') >= 0
}

func (c *objectColumns) read(g *columns.Group, d *Day, isBrief bool) error {
	if err := readColumns(g, columnOf{&c.sums, "sha256", text}, columnOf{&c.problems, "problem", texts}); err != nil {
		return err
	}
	if err := c.held.read(g, "held", d); err != nil || isBrief {
		return err
	}
	err := readColumns(g,
		columnOf{&c.sizes, "size", numbers}, columnOf{&c.issuers, "issuer", texts}, columnOf{&c.trustAnchors, "ta", texts},
		columnOf{&c.signingTimes, "signing_time", numbers}, columnOf{&c.notBefores, "not_before", numbers}, columnOf{&c.notAfters, "not_after", numbers},
		columnOf{&c.novelties, "is_new", numbers}, columnOf{&c.firstSeen, "first_seen", number}, columnOf{&c.lastSeen, "last_seen", number},
		columnOf{&c.numbers, "number", texts}, columnOf{&c.thisUpdates, "this_update", numbers}, columnOf{&c.nextUpdates, "next_update", numbers},
		columnOf{&c.keys, "ski", texts}, columnOf{&c.manifests, "manifest_uri", texts},
		columnOf{&c.customers, "customer", numbers}, columnOf{&c.providers, "providers.list.element", numbers})
	if err != nil {
		return err
	}
	const vrp = "vrps.list.element."
	return readList(g, columnOf{&c.ases, vrp + "asn", numbers}, columnOf{&c.prefixes, vrp + "prefix", texts}, columnOf{&c.maxLengths, vrp + "max_length", numbers})
}

func optionalBytes(c *columns.Column, row int) []byte {
	if start, end := c.Row(row); start < end {
		return c.Bytes(start)
	}
	return nil
}

func optionalTime(c *columns.Column, row int) int64 {
	t, _ := optionalNumber(c, row)
	return t / millis
}

func (c *objectColumns) fill(o *catalogue.Object, row int, isBrief bool, move func(int64) int64) error {
	sum := c.sums.Bytes(row)
	if len(sum) != hex.EncodedLen(len(o.Sum)) {
		return errors.New("its hash is not a SHA-256")
	}
	if _, err := hex.Decode(o.Sum[:], sum); err != nil {
		return err
	}
	o.Problem = catalogue.Problem(optionalText(&c.problems, row))
	o.Held = c.held.appendRow(o.Held, row, move)
	if isBrief {
		return nil
	}
	o.Size = -1
	if size, ok := optionalNumber(&c.sizes, row); ok {
		o.Size = size
	}
	if isNew, ok := optionalNumber(&c.novelties, row); ok {
		o.New = []catalogue.Novelty{catalogue.NotNew, catalogue.IsNew}[isNew&1]
	}
	o.TrustAnchor = original(optionalBytes(&c.trustAnchors, row))
	o.FirstSeen = c.firstSeen.Int(row) / millis
	o.LastSeen = c.lastSeen.Int(row) / millis
	o.Dates = catalogue.Dates{
		SigningTime: optionalTime(&c.signingTimes, row), NotBefore: optionalTime(&c.notBefores, row), NotAfter: optionalTime(&c.notAfters, row),
		Number: optionalText(&c.numbers, row), ThisUpdate: optionalTime(&c.thisUpdates, row), NextUpdate: optionalTime(&c.nextUpdates, row),
	}
	o.Manifest = original(optionalBytes(&c.manifests, row))
	var issuerErr, keyErr error
	o.Issuer, issuerErr = parseKey(optionalBytes(&c.issuers, row))
	o.Key, keyErr = parseKey(optionalBytes(&c.keys, row))
	return errors.Join(issuerErr, keyErr, c.fillPayloads(o, row))
}

func (c *objectColumns) fillPayloads(o *catalogue.Object, row int) error {
	start, end := c.ases.Row(row)
	o.VRPs = slices.Grow(o.VRPs, end-start)
	for i := start; i < end; i++ {
		v := ccr.VRP{AS: uint32(c.ases.Int(i)), MaxLength: int(c.maxLengths.Int(i))}
		if err := v.Prefix.UnmarshalText(c.prefixes.Bytes(i)); err != nil {
			return errors.New("a prefix is malformed")
		}
		o.VRPs = append(o.VRPs, v)
	}
	if customer, ok := optionalNumber(&c.customers, row); ok {
		o.ASPA = &ccr.ASPA{Customer: uint32(customer)}
		for i, end := c.providers.Row(row); i < end; i++ {
			o.ASPA.Providers = append(o.ASPA.Providers, uint32(c.providers.Int(i)))
		}
	}
	return nil
}
