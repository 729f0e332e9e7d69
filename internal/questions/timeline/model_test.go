package timeline

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"rpkispool/internal/dev/synth"
	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/tables"
)

func roaText(v ccr.VRP) string      { return worlds.ROAText(synth.VRP(v)) }
func aspaText(a tables.ASPA) string { return worlds.ASPAText(a.Customer, a.Providers()) }

func TestPayloadsAreThoseOfASlowModel(t *testing.T) {
	for seed := range testenv.Rounds(6, 30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			model := worlds.RandomPayloads(seed)
			worlds.MirrorOf(t, model.Members()...).BothWays(t, func(t *testing.T, m *tables.Mirror) {
				checkMoments(t, model, m)
				checkHistory(t, model, m, hour(0))
				checkHistory(t, model, m, model.Moment())
			})
		})
	}
}

func checkMoments(t *testing.T, model *worlds.Payloads, m *tables.Mirror) {
	for range 8 {
		at := model.Moment()
		moment, err := At(t.Context(), m, at, Question{MaxAge: model.MaxAge}, func(err error) { t.Error(err) })
		if (err == nil) != model.KnowsVRPs(at) {
			t.Fatalf("at %s, got %v", at, err)
		}
		if err != nil {
			continue
		}
		var got []string
		for _, v := range moment.VRPs().Held {
			got = append(got, roaText(v.Payload))
		}
		for _, a := range moment.ASPAs().Held {
			got = append(got, aspaText(a.Payload))
		}
		worlds.WantSame(t, at.String(), got, slices.Concat(model.HeldVRPs(at), model.HeldASPAs(at)))
		for range 20 {
			prefix, origin := model.Route()
			checkVerdict(t, moment, Route{prefix, origin}, model.State(at, prefix, origin))
		}
	}
}

func checkVerdict(t *testing.T, m *Moment, r Route, want string) {
	var v Verdict
	m.Judge(r, &v)
	if got := fmt.Sprintf("%s %d/%d", v.Reason.State(), v.Agreeing(), len(m.Voters)); got != want {
		t.Errorf("at %s, %v is %s, want %s", unix(m.at), r, got, want)
	}
}

// checkHistory holds the intervals to what is held, at every moment of the span.
func checkHistory(t *testing.T, model *worlds.Payloads, m *tables.Mirror, since time.Time) {
	span := firstDays(worlds.PayloadDays)
	span.Since = since
	q := Question{MaxAge: model.MaxAge}
	q.ASes = []uint32{0, 1, 2, 3}
	h := must(Over(t.Context(), m, span, q))
	lacksDay := false
	for _, at := range model.Moments() {
		listed := slices.Concat(listedAt(t, h.VRPs, at, roaText, model.KnowsVRPs),
			listedAt(t, h.ASPAs, at, aspaText, model.KnowsASPAs))
		var want []string
		if !at.Before(since) {
			want = slices.Concat(model.HeldVRPs(at), model.HeldASPAs(at))
			lacksDay = lacksDay || !model.Published[layout.Day(at)]
		}
		worlds.WantSame(t, fmt.Sprint("the history at ", at), listed, want)
		if t.Failed() {
			t.FailNow()
		}
	}
	if lacksDay != (len(h.Gaps) > 0) {
		t.Errorf("from %s, the gaps are %v", since, h.Gaps)
	}
}

// listedAt also checks the edges that lie at the moment.
func listedAt[T comparable](t *testing.T, all []Interval[T], at time.Time,
	text func(T) string, knows func(time.Time) bool) (listed []string) {
	for _, in := range all {
		if in.includes(at) {
			listed = append(listed, text(in.Payload))
		}
		if in.From.Equal(at) && in.Start != Held && (in.Start == Unknown) == knows(at.Add(-time.Second)) {
			t.Errorf("this has a wrong start: %+v", in)
		}
		if in.Until.Equal(at) && (in.End == Unknown) == knows(at) {
			t.Errorf("this has a wrong end: %+v", in)
		}
	}
	return listed
}
