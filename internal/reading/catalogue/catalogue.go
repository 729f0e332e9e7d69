// Package catalogue works out from a day's archives which node held which object, at
// which URI, and when.
//
// An rpkispool names its objects only by their hashes. But each CCR lists its run's
// manifests with their URIs, and each manifest lists its files by name and hash. So a file
// is held for as long as any manifest that lists it is. If ams1 had manifest 7 until 07:00
// and manifest 8 from then on, it held a ROA that both list all day, and a ROA that only 8
// lists from 07:00.
//
// A Builder takes the members in any order, since an object may come before or after the
// CCR that needs it. It keeps a few facts of each object, and the runs at which each
// manifest came and went. The Catalogue then joins the two, one host at a time. No
// signature is checked: a CCR is the validator's word that its manifests were valid.
//
// The files follow that order. builder.go takes the runs, and contents.go and revocations.go
// the objects. finish.go and cas.go place each manifest and each CA. objects.go and point.go
// join them into Objects. All of them count time in the spans of spans.go.
//
// The rules in places.go say where a validator keeps what. Package restore shares them.
package catalogue

import (
	"path"
	"slices"
	"strings"

	"rpkispool/internal/reading"
	"rpkispool/internal/rpki/ccr"
)

// Scheme starts the URI of every object but a trust anchor.
const Scheme = "rsync://"

// An Object is one content at one URI. What is not known of it is zero, unless a comment
// says otherwise. Keys are bytes, and times are seconds since 1970.
type Object struct {
	// URI is its rsync URI. For a trust anchor it is the path in the cache, such as ta/ripe/ripe.cer.
	URI  string
	Sum  reading.Sum
	Size int64 // -1 if it is not known
	// Issuer is the key of the CA whose manifest lists it. TrustAnchor is the name of that
	// CA's; if the day shows two, it is the one whose chain of certificates lasts longer.
	Issuer, TrustAnchor string
	Problem             Problem
	New                 Novelty
	// FirstSeen and LastSeen are the first and the last run of any node that held it.
	FirstSeen, LastSeen int64
	Held                []Interval // by node and time
	// RevokedAt is the time that its issuer's CRL gives for it, on any of that CA's manifests
	// of the day. Mostly that is a manifest which no longer lists the object.
	RevokedAt int64
	Facts
}

// Facts are what an object says of itself.
type Facts struct {
	Dates
	// Entries is how many files a manifest lists, or how many revocations a CRL. It is -1 for
	// any other object, and if it is not known.
	Entries int64

	// Only a CA's certificate has these three.
	Key      string // the CA's own
	Manifest string // the URI of the CA's manifest
	Grant    *Grant

	VRPs []ccr.VRP // of a ROA
	ASPA *ccr.ASPA
}

// A Grant is what a certificate gives its CA, in the words of OpenSSL.
type Grant struct {
	Serial string // the certificate's, in hexadecimal
	Notify string // the URI of the CA's RRDP server
	// IP and AS are as object.Resources gives them. Either is nil if it cannot be read, and
	// empty if the CA has none.
	IP, AS []string
}

// Dates say which edition an object is, and for how long.
type Dates struct {
	SigningTime, NotBefore, NotAfter int64
	// Only a manifest or a CRL has these three.
	Number                 string // in decimal
	ThisUpdate, NextUpdate int64
}

// A Problem says why an object's Facts are not known. If it is a manifest, its files are
// not known either.
type Problem string

// The problems.
const (
	Missing    Problem = "missing"    // It is in neither archive.
	Unreadable Problem = "unreadable" // It is not well formed.
	OverQuota  Problem = "over-quota" // Its host has far more than any real one.
)

// A Novelty says whether an object is new on its day.
type Novelty uint8

// The novelties.
const (
	MaybeNew Novelty = iota // The archives cannot tell.
	NotNew
	IsNew
)

// An Interval is a time in which a node held something, in each of its runs from From on
// and before Until. As in the other tables, the day's bounds stand for a node's first
// run and for after its last.
type Interval struct {
	Node        int // an index into the day's nodes
	From, Until int64
	Revoked     bool // whether the CRL on the same manifest has the object's serial number
}

// Covers reports whether the interval includes a run at t.
func (in Interval) Covers(t int64) bool { return in.From <= t && t < in.Until }

// Host returns the host of the URI, or "" for a trust anchor.
func (o *Object) Host() string { return HostOf(o.URI) }

// HostOf returns the host of an rsync URI, or "".
func HostOf(uri string) string {
	if rest, ok := strings.CutPrefix(uri, Scheme); ok {
		host, _, _ := strings.Cut(rest, "/")
		return host
	}
	return ""
}

// Type returns the extension of the object's name, such as "roa".
func (o *Object) Type() string { return strings.TrimPrefix(path.Ext(o.URI), ".") }

// DirOf returns a URI or a path up to its last slash.
func DirOf(uri string) string { return uri[:strings.LastIndexByte(uri, '/')+1] }

// HidesFiles reports whether the object is a manifest whose files are not known.
func (o *Object) HidesFiles() bool { return o.Problem != "" && o.Type() == "mft" }

// A CA is a key that a CCR names: as a trust anchor, as a subordinate, or as the issuer
// of a manifest. One that moves on a day when it is lacking has a CA for each place, with
// the times that it was lacking there.
type CA struct {
	Key, TrustAnchor string
	Manifest         string // a URI
	// Working is when each node had a manifest of the CA. Lacking is when it had a valid
	// certificate for the CA, and no manifest.
	Working, Lacking []Interval
}

// Equal compares all fields.
func (c *CA) Equal(other *CA) bool {
	return c.Key == other.Key && c.TrustAnchor == other.TrustAnchor && c.Manifest == other.Manifest &&
		slices.Equal(c.Working, other.Working) && slices.Equal(c.Lacking, other.Lacking)
}
