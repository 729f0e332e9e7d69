package remote

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	// Attempts bounds the tries of a request to a store that has not answered. The
	// pauses between them come to at most 4 s.
	Attempts = 5
	// FirstPause is the longest wait before a second try.
	FirstPause = 100 * time.Millisecond
	// PauseGrowth is the factor from one wait to the next.
	PauseGrowth = 3

	maxPause        = 15 * time.Second
	defaultPatience = 5 * time.Minute
)

// What is known of a store.
const (
	unheard int32 = iota // The address may be wrong.
	heard
	spent // It has outlasted the patience, and has served nothing since.
)

// Patience decides how long the requests to one store are tried. A store that has
// answered is there, and is worth waiting for. Any other fails within seconds, so
// that a typo shows at once, and a command waits out an outage only once.
type Patience struct {
	limit time.Duration
	log   *slog.Logger
	state atomic.Int32
	// waiting is set once the log has been told of an outage, until the store is back.
	waiting atomic.Bool
}

// NewPatience waits for limit, or 5 minutes if that is 0. It tells log, which may
// be nil, of a wait that lasts.
func NewPatience(limit time.Duration, log *slog.Logger) *Patience {
	return &Patience{limit: cmp.Or(limit, defaultPatience), log: cmp.Or(log, slog.New(slog.DiscardHandler))}
}

// Heard reports whether the store is worth waiting for.
func (p *Patience) Heard() bool { return p.state.Load() == heard }

// Note takes in the status of an answer.
func (p *Patience) Note(status int) {
	switch {
	case !Transient(status):
		p.state.Store(heard)
		if p.waiting.CompareAndSwap(true, false) {
			p.log.Info("the store is back")
		}
	case status != http.StatusBadGateway && status != http.StatusGatewayTimeout: // Those are a proxy's.
		p.state.CompareAndSwap(unheard, heard)
	}
}

// Transient reports whether a later try may get another status.
func Transient(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusNotImplemented, http.StatusHTTPVersionNotSupported, http.StatusInsufficientStorage:
		return false
	}
	return status >= 500
}

// Tries counts the failures of one request.
type Tries struct {
	patience *Patience
	failed   int
	since    time.Time
}

// Begin returns the count for a new request.
func (p *Patience) Begin() *Tries { return &Tries{patience: p} }

// Next counts a failure, and returns the pause before another try, if there is to
// be one. The header is that of the answer, or nil. The cause must be fit for the log.
func (t *Tries) Next(header http.Header, cause error) (pause time.Duration, again bool) {
	t.failed++
	if t.failed == 1 {
		t.since = time.Now()
	}
	left := t.patience.limit - time.Since(t.since)
	switch {
	case left <= 0:
		t.patience.state.CompareAndSwap(heard, spent)
		return 0, false
	case !t.patience.Heard():
		return min(backoff(t.failed), left), t.failed < Attempts
	}
	asked := min(retryAfter(header), left)
	pause = min(max(backoff(t.failed), asked+rand.N(asked/4+1)), left)
	if pause >= time.Second && t.patience.waiting.CompareAndSwap(false, true) {
		t.patience.log.Warn("waiting for a store that fails", "cause", cause, "for-up-to", left.Round(time.Second).String())
	}
	return pause, true
}

// Wait is Next for a failure without an answer, with the pause made.
func (t *Tries) Wait(ctx context.Context, cause error) bool {
	pause, again := t.Next(nil, cause)
	return again && sleep(ctx, pause)
}

func backoff(failed int) time.Duration {
	d := FirstPause
	for ; failed > 1 && d < maxPause; failed-- {
		d = min(d*PauseGrowth, maxPause)
	}
	return d/2 + rand.N(d/2)
}

func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(value); err == nil {
		return max(0, time.Until(at))
	}
	return 0
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Retrying returns next with its requests tried as the patience allows.
func (p *Patience) Retrying(next http.RoundTripper) http.RoundTripper { return retrying{next, p} }

type retrying struct {
	next     http.RoundTripper
	patience *Patience
}

func (t retrying) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, repeatable := req.Context(), CanRepeat(req)
	for tries := t.patience.Begin(); ; {
		var header http.Header
		resp, err := t.next.RoundTrip(req)
		if err == nil {
			header = resp.Header
			t.patience.Note(resp.StatusCode)
		}
		if err == nil && !Transient(resp.StatusCode) || errors.Is(err, ErrCredentials) || !repeatable || ctx.Err() != nil {
			return resp, err
		}
		pause, again := tries.Next(header, causeOf(resp, err))
		if !again {
			return resp, err
		}
		if err == nil {
			Discard(resp)
		}
		if !sleep(ctx, pause) {
			return nil, ctx.Err()
		}
		req, err = Repeat(req)
		if err != nil {
			return nil, err
		}
	}
}

// CanRepeat reports whether a request's body can be had again.
func CanRepeat(req *http.Request) bool { return req.Body == nil || req.GetBody != nil }

// Repeat returns a copy of such a request, to be sent again.
func Repeat(req *http.Request) (again *http.Request, err error) {
	again = req.Clone(req.Context())
	if req.Body != nil {
		again.Body, err = req.GetBody()
	}
	return again, err
}

func causeOf(resp *http.Response, err error) error {
	if err != nil {
		return Plain(err)
	}
	return &Refusal{Status: resp.StatusCode}
}

// Discard closes an answer so that its connection is kept, unless it is long.
func Discard(resp *http.Response) {
	_, _ = io.CopyN(io.Discard, resp.Body, 16<<10)
	_ = resp.Body.Close()
}
