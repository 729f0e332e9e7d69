package tables

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"maps"
	"math"
	"slices"

	"rpkispool/internal/format/columns"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/limits"
	"rpkispool/internal/rpki/ccr"
)

// heldSize is the memory that a payload of a Day takes, in a list that grows.
const heldSize = 72

var errRowOrder = errors.New("its rows are out of order")

// ReadRuns returns the day of a runs table, without payloads. No run has the state of
// router keys, which only their own table tells.
func (f *File) ReadRuns() (*Day, error) {
	d := &Day{Date: f.Date, Source: f.Source, RouterKeysUnknown: true}
	met := map[string]int{} // the nodes that have a run, numbered as they come
	last := int64(math.MinInt64)
	err := f.eachGroup(f.allGroups(), func(_ int, g *columns.Group) error {
		var c runColumns
		if err := c.read(g, f.memory); err != nil {
			return err
		}
		d.Runs = slices.Grow(d.Runs, g.Rows)
		for row := range g.Rows {
			at, node := c.times.Int(row)/millis, c.names[c.nodes.Entry(row)]
			if at < last {
				return errRowOrder
			}
			last = at
			if cause := optionalText(&c.faults, row); cause != "" {
				fault := Fault{node, at, optionalText(&c.members, row), cause}
				d.Faults = append(d.Faults, fault)
				if err := f.memory.Hold(len(fault.Member) + len(cause)); err != nil {
					return err
				}
				continue
			}
			if _, isKnown := met[node]; !isKnown {
				met[node] = len(met)
			}
			run := c.run(at, row)
			run.Node = met[node]
			d.Runs = append(d.Runs, run)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	d.Nodes = slices.Sorted(maps.Keys(met))
	places := make([]int, len(met))
	for place, node := range d.Nodes {
		places[met[node]] = place
	}
	for i := range d.Runs {
		d.Runs[i].Node = places[d.Runs[i].Node]
	}
	return d, nil
}

// runColumns are a row group of the runs, as far as questions need it.
type runColumns struct {
	times, nodes, ipv4, ipv6, aspas, members, faults columns.Column
	names                                            []string // of each entry of nodes
}

// read charges memory for the group's runs, but not for the texts of its faults.
func (c *runColumns) read(g *columns.Group, memory *limits.Budget) error {
	err := readColumns(g,
		columnOf{&c.times, "time", number},
		columnOf{&c.nodes, "node", text},
		columnOf{&c.ipv4, "ipv4_vrps", numbers},
		columnOf{&c.ipv6, "ipv6_vrps", numbers},
		columnOf{&c.aspas, "aspas", numbers},
		columnOf{&c.members, "member", texts},
		columnOf{&c.faults, "fault", texts})
	if err != nil {
		return err
	}
	const perRun = 200
	kept := perRun * g.Rows
	for entry := range c.nodes.Entries() {
		name := string(c.nodes.EntryBytes(entry))
		if err := layout.CheckNode(name); err != nil {
			return err
		}
		c.names = append(c.names, name)
		kept += len(name)
	}
	return memory.Hold(kept)
}

// run takes a count that is null for a state that the run's CCR lacks.
func (c *runColumns) run(at int64, row int) Run {
	run := Run{Time: at}
	ipv4Count, hasIPv4 := optionalNumber(&c.ipv4, row)
	ipv6Count, hasIPv6 := optionalNumber(&c.ipv6, row)
	if hasIPv4 && hasIPv6 {
		run.States |= ccr.Of(ccr.VRPs)
		run.IPv4VRPs = int(ipv4Count)
		run.IPv6VRPs = int(ipv6Count)
	}
	if count, ok := optionalNumber(&c.aspas, row); ok {
		run.States |= ccr.Of(ccr.ASPAs)
		run.ASPAs = int(count)
	}
	return run
}

// ReadASPAs adds the ASPAs that a query needs to the day of their runs table.
func (f *File) ReadASPAs(d *Day, q Query) error {
	j := newJoiner(d, &d.ASPAs, ASPA.Compare, f.memory)
	var customers, providers columns.Column
	var stays stayColumns
	var list []uint32
	err := f.eachGroup(f.allGroups(), func(_ int, g *columns.Group) error {
		err := readColumns(g,
			columnOf{&customers, "customer", number},
			columnOf{&providers, "providers.list.element", numbers})
		if err != nil {
			return err
		}
		if err := stays.read(g, d); err != nil {
			return err
		}
		for row := range g.Rows {
			list = list[:0]
			for i, end := providers.Row(row); i < end; i++ {
				list = append(list, uint32(providers.Int(i)))
			}
			a := NewASPA(uint32(customers.Int(row)), list)
			if !q.needsASPA(a) {
				continue
			}
			if err := j.add(a, len(a.providers), &stays, row); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return j.endPayload()
}

// ReadRouterKeys adds the picked router keys to the day of their runs table, and tells
// which of its runs have that state.
func (f *File) ReadRouterKeys(d *Day, q Query) error {
	j := newJoiner(d, &d.RouterKeys, ccr.RouterKey.Compare, f.memory)
	var ases, ids, keys columns.Column
	var stays stayColumns
	err := f.eachGroup(f.allGroups(), func(_ int, g *columns.Group) error {
		err := readColumns(g,
			columnOf{&ases, "asn", numbers},
			columnOf{&ids, "ski", texts},
			columnOf{&keys, "pubkey", texts})
		if err != nil {
			return err
		}
		if err := stays.read(g, d); err != nil {
			return err
		}
		for row := range g.Rows {
			as, _ := optionalNumber(&ases, row)
			id, idErr := hex.DecodeString(optionalText(&ids, row))
			public, keyErr := base64.StdEncoding.DecodeString(optionalText(&keys, row))
			if idErr != nil || keyErr != nil {
				return errors.New("a router key is malformed")
			}
			k := ccr.RouterKey{AS: uint32(as), KeyID: string(id), PublicKey: string(public)}
			if k != hasState && !q.PicksRouterKey(k) {
				continue
			}
			if err := j.add(k, len(id)+len(public), &stays, row); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := j.endPayload(); err != nil {
		return err
	}
	d.RouterKeysUnknown = false
	if len(d.RouterKeys) > 0 && d.RouterKeys[0].Payload == hasState {
		markRuns(d, ccr.RouterKeys, d.Holdings[d.RouterKeys[0].Holding])
		d.RouterKeys = d.RouterKeys[1:]
	}
	return nil
}

// markRuns is the inverse of RunsWith.
func markRuns(d *Day, state ccr.State, h Holding) {
	byNode := make([][]Stay, len(d.Nodes))
	for _, s := range h {
		for _, node := range s.Nodes {
			byNode[node] = append(byNode[node], s)
		}
	}
	for i, r := range d.Runs {
		stays := byNode[r.Node]
		for len(stays) > 0 && stays[0].Until <= r.Time {
			stays = stays[1:]
		}
		byNode[r.Node] = stays
		if len(stays) > 0 && stays[0].Covers(r.Time) {
			d.Runs[i].States |= ccr.Of(state)
		}
	}
}

// stayColumns are the columns that say who held a row's payload when.
type stayColumns struct {
	nodes, from, until columns.Column
	places             []int // in Day.Nodes, of each entry of nodes
}

func (c *stayColumns) read(g *columns.Group, d *Day) error {
	err := readColumns(g,
		columnOf{&c.nodes, "nodes.list.element", texts},
		columnOf{&c.from, "held_from", number},
		columnOf{&c.until, "held_until", number})
	if err != nil {
		return err
	}
	c.places, err = placesOf(c.places[:0], &c.nodes, d)
	return err
}

// placesOf appends the place in Day.Nodes of each entry of a column.
func placesOf(places []int, nodes *columns.Column, d *Day) ([]int, error) {
	for entry := range nodes.Entries() {
		place, known := slices.BinarySearch(d.Nodes, string(nodes.EntryBytes(entry)))
		if !known {
			return nil, errors.New("it names a node that the runs table lacks")
		}
		places = append(places, place)
	}
	return places, nil
}

// appendKey encodes a row's stay, so that equal holdings can be found in a map.
func (c *stayColumns) appendKey(key []byte, row int) []byte {
	start, end := c.nodes.Row(row)
	key = binary.AppendVarint(key, c.from.Int(row)/millis)
	key = binary.AppendVarint(key, c.until.Int(row)/millis)
	key = binary.AppendVarint(key, int64(end-start))
	for i := start; i < end; i++ {
		key = binary.AppendVarint(key, int64(c.places[c.nodes.Entry(i)]))
	}
	return key
}

// decodeKey is the inverse of appendKey, for all rows of a payload.
func decodeKey(key []byte) (h Holding) {
	next := func() int64 {
		value, size := binary.Varint(key)
		key = key[size:]
		return value
	}
	for len(key) > 0 {
		var s Stay
		s.From = next()
		s.Until = next()
		for range next() {
			s.Nodes = append(s.Nodes, int(next()))
		}
		h = append(h, s)
	}
	return h
}

// A joiner makes a Held of each payload's rows, which must be neighbours and in order. Payloads
// with the same stays share one Holding.
type joiner[T comparable] struct {
	day     *Day
	list    *[]Held[T]
	compare func(a, b T) int
	memory  *limits.Budget

	payload T
	size    int            // the bytes that the payload points to
	key     []byte         // its stays so far; empty before the first
	known   map[string]int // places in Day.Holdings, by key
}

// perKeyByte is the most memory that a byte of a key stands for.
const perKeyByte = 16

func newJoiner[T comparable](d *Day, list *[]Held[T], compare func(a, b T) int, memory *limits.Budget) *joiner[T] {
	return &joiner[T]{day: d, list: list, compare: compare, memory: memory, known: map[string]int{}}
}

// add takes a row. endPayload must follow the last.
func (j *joiner[T]) add(payload T, size int, stays *stayColumns, row int) error {
	if payload != j.payload {
		if err := j.endPayload(); err != nil {
			return err
		}
	}
	j.payload = payload
	j.size = size
	j.key = stays.appendKey(j.key, row)
	return j.memory.Fits(perKeyByte * len(j.key))
}

func (j *joiner[T]) endPayload() error {
	if len(j.key) == 0 {
		return nil
	}
	if n := len(*j.list); n > 0 && j.compare((*j.list)[n-1].Payload, j.payload) >= 0 {
		return errRowOrder
	}
	grown := heldSize + j.size
	holding, ok := j.known[string(j.key)]
	if !ok {
		holding = len(j.day.Holdings)
		j.known[string(j.key)] = holding
		j.day.Holdings = append(j.day.Holdings, decodeKey(j.key))
		grown += perKeyByte * len(j.key)
	}
	*j.list = append(*j.list, Held[T]{j.payload, holding})
	j.key = j.key[:0]
	return j.memory.Hold(grown)
}
