package tables

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
	"time"

	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
)

// A Kind is one of a day's tables.
type Kind string

// The kinds.
const (
	VRPs       Kind = "vrps"
	VRPsByAS   Kind = "vrps-by-as"
	ASPAs      Kind = "aspas"
	Runs       Kind = "runs"
	RouterKeys Kind = "routerkeys"
	Objects    Kind = "objects"
	CAs        Kind = "cas"
)

var (
	// Core has the tables that each day has if it has any, in the order of writing. The
	// runs come last, and name the other two.
	Core = []Kind{VRPs, ASPAs, Runs}
	// Extra has the tables that an earlier release did not make. Each names its own
	// source, so it can be added to a day without changing a byte of the Core.
	Extra = []Kind{RouterKeys, Objects, CAs, VRPsByAS}
	// Kinds has all, in the order of writing.
	Kinds = slices.Concat(Extra, Core)
)

// KindsOf returns the tables of a whole set of some revision, as far as this release knows
// them. Revision 1 is also that of the first release with tables, which made only the Core.
func KindsOf(revision int) []Kind {
	return slices.DeleteFunc(slices.Clone(Kinds), func(kind Kind) bool { return kind == VRPsByAS && revision < 2 })
}

// isOfCatalogue reports whether the table is made from the initstate too.
func (k Kind) isOfCatalogue() bool { return k == Objects || k == CAs }

// blame makes the failure of a table of the catalogue one that spares the other tables.
func (k Kind) blame(err error) error {
	if k.isOfCatalogue() {
		return catalogueError{err}
	}
	return err
}

// Name returns the table's file name.
func (k Kind) Name(date time.Time) string {
	return date.UTC().Format("20060102-") + string(k) + ".parquet"
}

// A Day is what the CCRs of one rpkispool say. Its times are seconds since 1970.
type Day struct {
	Date   time.Time
	Source Source
	Nodes  []string // those that have a run, sorted
	Runs   []Run    // in order of time and node
	Faults []Fault  // in order of time and node

	VRPs  []Held[ccr.VRP] // in the order of CompareVRPs
	ASPAs []Held[ASPA]    // in the order of ASPA.Compare
	// RouterKeys are in the order of their Compare. They are unknown if the day's tables
	// have none for them.
	RouterKeys        []Held[ccr.RouterKey]
	RouterKeysUnknown bool
	// Holdings are shared, since nearly all payloads have the same one.
	Holdings []Holding

	// Objects and Lacking answer a CatalogueQuery. Lacking has the CAs whose manifest some
	// node lacked at some time, by key.
	Objects []catalogue.Object
	Lacking []catalogue.CA
	// Initstate is the other archive that the catalogue was made from, if the day has one.
	Initstate Source
	// Encode counts the catalogue's objects, and names the hosts that are cut short in it.
	ObjectCount int
	OverQuota   []string

	catalogue *catalogue.Catalogue // set if all of it has been derived
	findCA    func(key string) ([]catalogue.CA, error)
}

// A Source identifies an archive.
type Source struct {
	SHA256 string // in hexadecimal
	Size   int64
	// Tail is its last TailSize bytes in hexadecimal. They hold Zstandard's
	// checksum, and so stand in for the hash where a mirror publishes none.
	Tail string
}

// TailSize is the number of bytes in a Source's Tail, at most.
const TailSize = 32

// A Run is a validator's run whose CCR could be used.
type Run struct {
	Node int // a place in Day.Nodes
	Time int64
	// States are what its CCR says anything about. A run without one of them neither has
	// nor lacks anything of that type. Only a query for a state makes sure that it is set.
	States                    ccr.States
	IPv4VRPs, IPv6VRPs, ASPAs int

	hashes *stateHashes // nil in a day that was read from its tables
}

// stateHashes are what a CCR gives as the hash of each of its lists, by state. An absent
// state has "".
type stateHashes [ccr.RouterKeys + 1]string

func hashesOf(c *ccr.CCR) *stateHashes {
	var hashes stateHashes
	for state := ccr.Manifests; state <= ccr.RouterKeys; state++ {
		hashes[state] = string(c.Hash(state))
	}
	return &hashes
}

func (h *stateHashes) of(state ccr.State) string {
	if h == nil {
		return ""
	}
	return h[state]
}

// VRPs returns the number of ROA payloads in both families.
func (r Run) VRPs() int { return r.IPv4VRPs + r.IPv6VRPs }

// A Fault is a CCR that could not be used.
type Fault struct {
	Node          string
	Time          int64
	Member, Cause string
}

// Held is a payload and its place in Day.Holdings.
type Held[T comparable] struct {
	Payload T
	Holding int
}

// Join yields each payload of two sorted lists once, with its holding in each or -1.
func Join[T comparable](a, b []Held[T], compare func(a, b T) int) iter.Seq2[*T, [2]int] {
	return func(yield func(*T, [2]int) bool) {
		for a, b := a, b; len(a)+len(b) > 0; {
			order := len(b) - len(a)
			if len(a) > 0 && len(b) > 0 {
				order = compare(a[0].Payload, b[0].Payload)
			}
			var payload *T
			holdings := [2]int{-1, -1}
			if order <= 0 {
				payload = &a[0].Payload
				holdings[0] = a[0].Holding
				a = a[1:]
			}
			if order >= 0 {
				payload = &b[0].Payload
				holdings[1] = b[0].Holding
				b = b[1:]
			}
			if !yield(payload, holdings) {
				return
			}
		}
	}
}

// A Holding says who held a payload when. It is sorted by From and Until.
type Holding []Stay

// A Stay is a row without its payload. Each of its nodes had the payload in
// every run from From on and before Until. These are the times of runs, except
// that Day.Bounds stand for a node's first run and for after its last. Only runs with
// the payload's state count.
type Stay struct {
	Nodes       []int // places in Day.Nodes, ascending
	From, Until int64
}

// Covers reports whether the stay includes a run at t.
func (s Stay) Covers(t int64) bool { return s.From <= t && t < s.Until }

// Bounds returns the day's two midnights, or wider times if a run is misplaced.
func (d *Day) Bounds() (start, end int64) {
	start = d.Date.Unix()
	end = d.Date.AddDate(0, 0, 1).Unix()
	if n := len(d.Runs); n > 0 {
		start = min(start, d.Runs[0].Time)
		end = max(end, d.Runs[n-1].Time+1)
	}
	return start, end
}

// Move makes d what its rpkispool gives when it is filed under another date. It returns
// a function that does the same to another time of the day.
func (d *Day) Move(date time.Time) (move func(int64) int64) {
	oldStart, oldEnd := d.Bounds()
	d.Date = date
	start, end := d.Bounds()
	move = func(t int64) int64 {
		switch t {
		case oldStart:
			return start
		case oldEnd:
			return end
		}
		return t
	}
	for _, holding := range d.Holdings {
		for i, s := range holding {
			holding[i].From = move(s.From)
			holding[i].Until = move(s.Until)
		}
	}
	return move
}

// RunsWith returns when each node's runs had a state.
func (d *Day) RunsWith(state ccr.State) Holding {
	stays := newStays(d)
	for _, r := range d.Runs {
		stays.set(r.Node, r.Time, r.States.Has(state))
	}
	return stays.finish()
}

// RunsByNode returns, for each node, the times of its runs that have a state. They are in
// order, and a node may have none.
func (d *Day) RunsByNode(with ccr.State) [][]int64 {
	times := make([][]int64, len(d.Nodes))
	for _, r := range d.Runs {
		if r.States.Has(with) {
			times[r.Node] = append(times[r.Node], r.Time)
		}
	}
	return times
}

// CompareVRPs is address order, in which a prefix comes before all that lie within it.
func CompareVRPs(a, b ccr.VRP) int {
	if c := ComparePrefixes(a.Prefix, b.Prefix); c != 0 {
		return c
	}
	return cmp.Or(cmp.Compare(a.MaxLength, b.MaxLength), cmp.Compare(a.AS, b.AS))
}

// ComparePrefixes orders masked prefixes by family, address and length.
func ComparePrefixes(a, b netip.Prefix) int {
	if c := a.Addr().Compare(b.Addr()); c != 0 {
		return c
	}
	return a.Bits() - b.Bits()
}

// An ASPA is a ccr.ASPA that can be compared with ==.
type ASPA struct {
	Customer  uint32
	providers string // four bytes each, big-endian
}

// NewASPA keeps the providers in the order given.
func NewASPA(customer uint32, providers []uint32) ASPA {
	var packed []byte
	for _, as := range providers {
		packed = binary.BigEndian.AppendUint32(packed, as)
	}
	return ASPA{customer, string(packed)}
}

// Providers returns a new list, which is not nil.
func (a ASPA) Providers() []uint32 {
	providers := make([]uint32, 0, len(a.providers)/4)
	for packed := range slices.Chunk([]byte(a.providers), 4) {
		providers = append(providers, binary.BigEndian.Uint32(packed))
	}
	return providers
}

func (a ASPA) String() string { return fmt.Sprint(a.Customer, a.Providers()) }

// Compare orders ASPAs by customer and providers.
func (a ASPA) Compare(b ASPA) int {
	return cmp.Or(cmp.Compare(a.Customer, b.Customer), strings.Compare(a.providers, b.providers))
}
