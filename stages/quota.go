package stages

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize/english"

	"rpkispool/dedupe"
	"rpkispool/internal/limits"
)

// Anyone can run a host, and every node holds the same ones, so a limit for a whole tar
// would fail on all nodes at once. Each host therefore has a quota of its own, which is
// applied three times:
//
//  1. In each tar, as it is read. The excess does not count against the tar's limits.
//  2. At each node, over its snapshot or over its day of runs.
//  3. In the day, over what is distinct among all nodes. This quota is half as large
//     again, so that a node which fills its own still leaves the others room.

// A usage is what some members take.
type usage struct {
	members int
	names   int64 // the bytes of names that are kept in memory
	size    int64
}

// namesPerMember is the bytes of names that a limit allows for each of its members.
// Real paths are of about that length, and real hosts are far below the limit on members.
const namesPerMember = 128

func (u usage) plus(v usage) usage {
	return usage{u.members + v.members, u.names + v.names, u.size + v.size}
}

// A bound is the most that some members may take, and the flags that raise it.
type bound struct {
	usage
	membersFlag, sizeFlag string
}

func newBound(l limits.Limits, members int, size int64, membersFlag, sizeFlag string) bound {
	names := namesPerMember*int64(members) + int64(l.NameLength)
	return bound{usage{members, names, size}, membersFlag, sizeFlag}
}

// hostBound is for one host in a tar or at a node.
func hostBound(l limits.Limits) bound {
	return newBound(l, l.HostMembers, l.HostSize, limits.HostMembersFlag, limits.HostSizeFlag)
}

// dayBound is for one host at all nodes.
func dayBound(l limits.Limits) bound {
	members := l.HostMembers + l.HostMembers/2
	size := l.HostSize + l.HostSize/2
	return newBound(l, members, size, limits.HostMembersFlag, limits.HostSizeFlag)
}

// inputBound is for all hosts in a tar, or in a node's day of runs.
func inputBound(l limits.Limits) bound {
	return newBound(l, l.Members, l.Expanded, limits.MembersFlag, limits.ExpandedFlag)
}

// maxRunFiles is far lower than the limit on members, since the report lists each.
func maxRunFiles(l limits.Limits) int { return max(l.Members/100, 1000) }

// check returns the limit that u is over, or nil.
func (b bound) check(u usage) *limits.Error {
	switch {
	case u.members > b.members:
		return &limits.Error{What: "the number of members", Max: int64(b.members), Flag: b.membersFlag}
	case u.names > b.names:
		return &limits.Error{What: "the length of all names together", Max: b.names, Flag: b.membersFlag}
	case u.size > b.size:
		return &limits.Error{What: "the expanded size", Max: b.size, Flag: b.sizeFlag}
	}
	return nil
}

// maxHosts bounds the hosts that have a quota of their own in a tar or at a node. The RPKI
// has about a hundred. Any more share the quota of the objects whose host is not known.
const maxHosts = 10_000

// quotas has each host's account.
type quotas struct {
	bound    bound
	maxHosts int // 0 where there is no bound
	accounts map[string]*account
	// cut has the accounts with an excess that is not yet reported.
	cut []*account
}

func newQuotas(b bound, maxHosts int) *quotas {
	return &quotas{bound: b, maxHosts: maxHosts, accounts: map[string]*account{}}
}

// An account is what one host has used.
type account struct {
	host    string
	used    usage
	objects map[dedupe.ID]bool // only in the day's accounts

	// The members that did not fit: their number, the first one's name, and the limit.
	excess      int
	firstExcess string
	over        *limits.Error
}

func (q *quotas) account(host string) *account {
	if a := q.accounts[host]; a != nil {
		return a
	}
	if q.maxHosts > 0 && len(q.accounts) >= q.maxHosts && host != "" {
		return q.account("")
	}
	a := &account{host: strings.Clone(host)}
	q.accounts[a.host] = a
	return a
}

// admit charges a member to an account, and reports whether it fits.
func (q *quotas) admit(a *account, member string, cost usage) bool {
	after := a.used.plus(cost)
	over := q.bound.check(after)
	if over == nil {
		a.used = after
		return true
	}
	if a.excess == 0 {
		a.firstExcess = member
		a.over = over
		q.cut = append(q.cut, a)
	}
	a.excess++
	return false
}

// reportExcess gives f an omission for each host that was cut short since the last call.
func (q *quotas) reportExcess(f *inputFile) {
	for _, a := range q.cut {
		host := fmt.Sprintf("%.300q", a.host)
		if a.host == "" {
			host = "no known host"
		}
		cause := fmt.Errorf("a host is past its quota: this member is the first of %s of %s that are left out: %w",
			english.Plural(a.excess, "member", ""), host, a.over)
		f.problems = append(f.problems, problem{member: a.firstExcess, cause: cause, ofObject: true, host: a.host})
		a.excess = 0
	}
	q.cut = nil
}

// newDayQuotas returns the quotas for one archive, over what it has taken from any node.
func newDayQuotas(l limits.Limits) *quotas { return newQuotas(dayBound(l), 0) }

// admitDistinct charges a member's host for what the member adds to the day: its object,
// its path, both or neither. It returns whether that fits, and the memory for the object.
func (q *quotas) admitDistinct(m *member, isNewPath bool) (admitted bool, grown int) {
	account := q.account(m.host)
	if account.objects == nil {
		account.objects = map[dedupe.ID]bool{}
		grown += perHost + len(m.host)
	}
	isNewObject := !account.objects[m.object]
	if !isNewObject && !isNewPath {
		return true, grown
	}
	cost := m.cost()
	if !isNewObject {
		cost.size = 0
	}
	if !q.admit(account, m.name, cost) {
		return false, grown
	}
	if isNewObject {
		account.objects[m.object] = true
		m.stored = false // The day takes over the member's use of the object.
		grown += perObject + m.facts.nameBytes()
	}
	return true, grown
}
