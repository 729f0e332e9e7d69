package tables

import (
	"encoding/hex"
	"errors"
	"slices"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

type object = catalogue.Object

// objectColumns are the columns of the objects, and the only list of them. Writing, reading
// and checking all go by it. Those that are sqlOnly are not read for any question.
var objectColumns = []objectColumn{
	uriColumn,
	sqlOnly(textColumn("host", rareText|columns.Bounded, func(r objectRow) string { return printable(r.object.Host()) })),
	sqlOnly(textColumn("type", rareText|columns.Bounded, func(r objectRow) string { return printable(r.object.Type()) })),
	brief(sumColumn),
	sizeColumn,
	brief(nameField("problem", rareText, func(o *object) *string { return (*string)(&o.Problem) })),
	keyField("issuer", rareText, func(o *object) *string { return &o.Issuer }),
	nameField("ta", rareText, func(o *object) *string { return &o.TrustAnchor }),
	timeField("signing_time", columns.Optional, func(o *object) *int64 { return &o.SigningTime }),
	timeField("not_before", columns.Optional, func(o *object) *int64 { return &o.NotBefore }),
	timeField("not_after", columns.Optional, func(o *object) *int64 { return &o.NotAfter }),
	isNewColumn,
	timeField("first_seen", columns.Dictionary, func(o *object) *int64 { return &o.FirstSeen }),
	timeField("last_seen", columns.Dictionary, func(o *object) *int64 { return &o.LastSeen }),
	brief(heldColumn),
	nameField("number", columns.Optional, func(o *object) *string { return &o.Number }),
	timeField("this_update", columns.Optional, func(o *object) *int64 { return &o.ThisUpdate }),
	timeField("next_update", columns.Optional, func(o *object) *int64 { return &o.NextUpdate }),
	keyField("ski", columns.Optional, func(o *object) *string { return &o.Key }),
	nameField("manifest_uri", columns.Optional|columns.Delta, func(o *object) *string { return &o.Manifest }),
	vrpsColumn,
	customerColumn,
	providersColumn,
	sqlOnly(textsColumn("ip_resources", columns.Optional|columns.Delta, func(r objectRow) []string {
		return r.grant().IP
	}).addedIn(2)),
	sqlOnly(textsColumn("as_resources", columns.Optional, func(r objectRow) []string { return r.grant().AS }).addedIn(2)),
	sqlOnly(textColumn("notify_uri", rareText, func(r objectRow) string { return printable(r.grant().Notify) }).addedIn(2)),
	sqlOnly(textColumn("serial", columns.Optional, func(r objectRow) string { return r.grant().Serial }).addedIn(2)),
	sqlOnly(timeColumn("revoked_at", columns.Optional, func(r objectRow) int64 { return r.object.RevokedAt }).addedIn(2)),
	sqlOnly(numberColumn("entries", optionalCount, func(r objectRow) int64 { return r.object.Entries }).addedIn(2)),
}

const (
	rareText      = columns.Optional | columns.Dictionary
	optionalCount = columns.Optional | columns.Int64
)

// An objectRow is an object that is being written or checked.
type objectRow struct {
	object *object
	nodes  []string // the day's, which its intervals refer to
}

var noGrant catalogue.Grant

func (r objectRow) grant() *catalogue.Grant {
	if r.object.Grant == nil {
		return &noGrant
	}
	return r.object.Grant
}

// An objectColumn is a column of the objects, and how to read it back.
type objectColumn struct {
	column[objectRow]
	// get is the inverse of put, and may use the fields of the columns before it. It is nil
	// if no question needs the column.
	get     func(o *object, from *storedColumn, row int) error
	isBrief bool // whether even a Brief query needs it
}

func sqlOnly(c column[objectRow]) objectColumn { return objectColumn{column: c} }

func brief(c objectColumn) objectColumn {
	c.isBrief = true
	return c
}

// nameField is a column of text that a CA may have chosen.
func nameField(name string, t columns.Type, field func(*object) *string) objectColumn {
	return objectColumn{
		column: textColumn(name, t, func(r objectRow) string { return printable(*field(r.object)) }),
		get: func(o *object, from *storedColumn, row int) error {
			*field(o) = original(optionalBytes(&from.leaves[0], row))
			return nil
		},
	}
}

func keyField(name string, t columns.Type, field func(*object) *string) objectColumn {
	return objectColumn{
		column: textColumn(name, t, func(r objectRow) string { return keyText(*field(r.object)) }),
		get: func(o *object, from *storedColumn, row int) (err error) {
			*field(o), err = parseKey(optionalBytes(&from.leaves[0], row))
			return err
		},
	}
}

func timeField(name string, t columns.Type, field func(*object) *int64) objectColumn {
	return objectColumn{
		column: timeColumn(name, t, func(r objectRow) int64 { return *field(r.object) }),
		get: func(o *object, from *storedColumn, row int) error {
			at, _ := optionalNumber(&from.leaves[0], row)
			*field(o) = at / millis
			return nil
		},
	}
}

// uriColumn has no get, since it is read before the others to see whether they are needed.
var uriColumn = objectColumn{
	column: textColumn("uri", columns.Delta|columns.Bounded, func(r objectRow) string { return printable(r.object.URI) }),
}

var sumColumn = objectColumn{
	column: textColumn("sha256", 0, func(r objectRow) string { return hex.EncodeToString(r.object.Sum[:]) }),
	get: func(o *object, from *storedColumn, row int) error {
		sum := from.leaves[0].Bytes(row)
		if len(sum) != hex.EncodedLen(len(o.Sum)) {
			return errors.New("its hash is not a SHA-256")
		}
		_, err := hex.Decode(o.Sum[:], sum)
		return err
	},
}

var sizeColumn = objectColumn{
	column: numberColumn("size", optionalCount, func(r objectRow) int64 { return r.object.Size }),
	get: func(o *object, from *storedColumn, row int) error {
		o.Size = -1
		if size, ok := optionalNumber(&from.leaves[0], row); ok {
			o.Size = size
		}
		return nil
	},
}

var isNewColumn = objectColumn{
	column: newColumn("is_new", columns.Optional|columns.Bool, func(r objectRow, cells *columns.Cells) {
		if r.object.New != catalogue.MaybeNew {
			cells.AddBool(r.object.New == catalogue.IsNew)
		}
	}),
	get: func(o *object, from *storedColumn, row int) error {
		switch isNew, isKnown := optionalNumber(&from.leaves[0], row); {
		case isKnown && isNew != 0:
			o.New = catalogue.IsNew
		case isKnown:
			o.New = catalogue.NotNew
		}
		return nil
	},
}

var heldColumn = objectColumn{
	column: intervalsColumn("held", intervalParts, func(r objectRow) ([]catalogue.Interval, []string) {
		return r.object.Held, r.nodes
	}),
	get: func(o *object, from *storedColumn, row int) (err error) {
		o.Held, err = from.appendIntervals(o.Held, row)
		return err
	},
}

// The leaves of a ROA's payloads.
const (
	vrpAS = iota
	vrpPrefix
	vrpMaxLength
)

var vrpsColumn = objectColumn{
	column: column[objectRow]{
		Field: columns.Field{Name: "vrps", Type: columns.List, Parts: []columns.Field{
			vrpAS:        {Name: "asn", Type: columns.Uint32},
			vrpPrefix:    {Name: "prefix", Type: columns.Text | columns.Delta},
			vrpMaxLength: {Name: "max_length", Type: columns.Uint32 | columns.Dictionary},
		}},
		put: func(r objectRow, leaves []columns.Cells) {
			for _, v := range r.object.VRPs {
				leaves[vrpAS].AddInt(int64(v.AS))
				leaves[vrpPrefix].AddText(v.Prefix.String())
				leaves[vrpMaxLength].AddInt(int64(v.MaxLength))
			}
		},
	},
	get: func(o *object, from *storedColumn, row int) error {
		start, end := from.leaves[vrpAS].Row(row)
		o.VRPs = slices.Grow(o.VRPs, end-start)
		for i := start; i < end; i++ {
			v := ccr.VRP{AS: uint32(from.leaves[vrpAS].Int(i)), MaxLength: int(from.leaves[vrpMaxLength].Int(i))}
			if err := v.Prefix.UnmarshalText(from.leaves[vrpPrefix].Bytes(i)); err != nil {
				return errors.New("a prefix is malformed")
			}
			o.VRPs = append(o.VRPs, v)
		}
		return nil
	},
}

var customerColumn = objectColumn{
	column: newColumn("customer", columns.Optional|columns.Uint32, func(r objectRow, cells *columns.Cells) {
		if r.object.ASPA != nil {
			cells.AddInt(int64(r.object.ASPA.Customer))
		}
	}),
	get: func(o *object, from *storedColumn, row int) error {
		if customer, ok := optionalNumber(&from.leaves[0], row); ok {
			o.ASPA = &ccr.ASPA{Customer: uint32(customer)}
		}
		return nil
	},
}

var providersColumn = objectColumn{
	column: asesColumn("providers", func(r objectRow) []uint32 {
		if r.object.ASPA == nil {
			return nil
		}
		return r.object.ASPA.Providers
	}),
	get: func(o *object, from *storedColumn, row int) error {
		for i, end := from.leaves[0].Row(row); i < end && o.ASPA != nil; i++ {
			o.ASPA.Providers = append(o.ASPA.Providers, uint32(from.leaves[0].Int(i)))
		}
		return nil
	},
}
