package remote

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

// giveUp returns how long a request that always gets status is tried. 0 is no answer.
func giveUp(t *testing.T, p *Patience, status int) time.Duration {
	start := time.Now()
	for tries := p.Begin(); ; {
		if status != 0 {
			p.Note(status)
		}
		if !tries.Wait(t.Context(), nil) {
			return time.Since(start)
		}
	}
}

func TestOnlyAStoreThatHasAnsweredIsWaitedForAndOnlyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPatience(0, nil)
		for i, step := range []struct {
			served  bool // just before
			status  int
			patient bool
		}{
			{false, 0, false}, {false, http.StatusBadGateway, false}, {false, http.StatusServiceUnavailable, true},
			{false, http.StatusServiceUnavailable, false}, {true, 0, true}, {true, http.StatusTooManyRequests, true},
		} {
			if step.served {
				p.Note(http.StatusNotFound)
			}
			if took := giveUp(t, p, step.status); step.patient && took != 5*time.Minute || !step.patient && took > 4*time.Second {
				t.Errorf("step %d, %+v, took %v", i, step, took)
			}
		}
	})
}

func TestPausesHaveJitterAndHeedRetryAfter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPatience(time.Minute, nil)
		p.Note(http.StatusOK)
		for value, want := range map[string][2]time.Duration{
			"":     {FirstPause / 2, FirstPause},
			"soon": {FirstPause / 2, FirstPause},
			"20":   {20 * time.Second, 25 * time.Second},
			time.Now().Add(40 * time.Second).UTC().Format(http.TimeFormat): {40 * time.Second, 50 * time.Second},
			"86400": {time.Minute, time.Minute},
		} {
			pauses := map[time.Duration]bool{}
			for range 20 {
				pause, again := p.Begin().Next(http.Header{"Retry-After": {value}}, nil)
				if pauses[pause] = true; !again || pause < want[0] || pause > want[1] {
					t.Errorf("after %q the pause is %v, want %v", value, pause, want)
				}
			}
			if len(pauses) == 1 && want[0] != want[1] {
				t.Errorf("after %q the pause is always the same", value)
			}
		}
	})
}
