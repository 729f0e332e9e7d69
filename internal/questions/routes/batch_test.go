package routes

import (
	"fmt"
	"slices"
	"testing"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/dev/worlds"
	"rpkispool/internal/questions/timeline"
	"rpkispool/internal/tables"
)

func TestABatchGivesTheVerdictsOfASlowModelInItsOwnOrder(t *testing.T) {
	for seed := range testenv.Rounds(3, 30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			model := worlds.RandomPayloads(seed)
			worlds.MirrorOf(t, model.Members()...).BothWays(t, func(t *testing.T, m *tables.Mirror) {
				checkBatch(t, model, m, 3)   // That is read by ranges,
				checkBatch(t, model, m, 400) // and that by whole tables.
			})
		})
	}
}

func checkBatch(t *testing.T, model *worlds.Payloads, m *tables.Mirror, routes int) {
	const unknown = "unknown 0/0"
	var got, want []string
	b := Batch{Mirror: m, Question: timeline.Question{MaxAge: model.MaxAge}, NoData: func(error) {}}
	b.Format = func(j Judgement, text []byte) []byte {
		if j.Poll == nil {
			return append(text, unknown...)
		}
		return fmt.Appendf(text, "%s %d/%d", j.Reason.State(), j.Agreeing(), len(j.Poll.Voters))
	}
	b.Write = func(text []byte) error {
		got = append(got, string(text))
		return nil
	}
	for range routes {
		at := model.Moment()
		prefix, origin := model.Route()
		if err := b.Add(Route{timeline.Route{Prefix: prefix, Origin: origin}, at.Unix()}); err != nil {
			t.Fatal(err)
		}
		want = append(want, model.State(at, prefix, origin))
	}
	if err := b.Judge(t.Context()); err != nil || !slices.Equal(got, want) {
		t.Errorf("got\n%q and %v\nwant\n%q", got, err, want)
	}
	if (b.Unknown > 0) != slices.Contains(want, unknown) {
		t.Errorf("%d routes count as unknown", b.Unknown)
	}
}
