package metrics

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/push"
)

// A gateway is a Pushgateway. Its url holds no password, so errors may quote it.
type gateway struct {
	url, job string
	user     *url.Userinfo
}

func (g *gateway) parse(text string) error {
	if text == "" {
		return nil
	}
	u, err := url.Parse(text)
	switch {
	case err != nil, u.Scheme != "http" && u.Scheme != "https", u.Host == "", strings.ContainsAny(text, "?#"):
		return errors.New("--metrics-push: write http(s)://[USER:PASSWORD@]HOST[:PORT][/PREFIX]")
	case strings.Contains(u.Path+"/", "/metrics/"):
		return errors.New("--metrics-push: leave out /metrics and what follows; --metrics-job names the job")
	case g.job == "":
		return errors.New("--metrics-job is empty")
	}
	g.user = u.User
	u.User = nil
	g.url = u.String()
	return nil
}

func (r *Recorder) pushTo(ctx context.Context) error {
	registry, err := r.registry(nil) // The gateway adds the group's labels.
	if err != nil {
		return err
	}
	pusher := push.New(r.push.url, r.push.job).Gatherer(registry).Client(pushClient{})
	for name, value := range r.identity() {
		pusher.Grouping(name, value)
	}
	if user := r.push.user; user != nil {
		password, _ := user.Password()
		pusher.BasicAuth(user.Username(), password)
	}
	return pusher.AddContext(ctx) // Push would remove the gauges that are not set.
}

const (
	pushTries  = 4
	firstPause = 250 * time.Millisecond // It doubles.
	// tryTimeout leaves time within pushTimeout for a try after one that hangs.
	tryTimeout   = pushTimeout * 2 / 5
	maxRedirects = 5
)

// A pushClient tries a push again, and takes only a Pushgateway's answer for success.
type pushClient struct{}

func (pushClient) Do(req *http.Request) (*http.Response, error) {
	ctx, client := req.Context(), http.Client{Timeout: tryTimeout, CheckRedirect: checkRedirect}
	for try := 1; ; try++ {
		resp, err := client.Do(req)
		if errors.Is(err, errRedirect) {
			return nil, errRedirect // The URL is left out, since it may hold a token.
		}
		if err == nil && resp.StatusCode < 300 && strings.Contains(resp.Header.Get("Content-Type"), "html") {
			_ = resp.Body.Close()
			return nil, fmt.Errorf("%s answered with a web page, such as a login form", req.URL.Host)
		}
		again := err != nil || resp.StatusCode >= 500 || resp.StatusCode == http.StatusTooManyRequests
		if !again || try == pushTries || ctx.Err() != nil {
			return resp, err
		}
		if err == nil {
			_ = resp.Body.Close()
		}
		select {
		case <-time.After(firstPause << (try - 1)):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		req = req.Clone(ctx)
		req.Body, err = req.GetBody()
		if err != nil {
			return nil, err
		}
	}
}

var errRedirect = errors.New("the push was redirected to a page that takes no metrics, such as a login form")

// checkRedirect follows only a redirect that repeats the push.
func checkRedirect(req *http.Request, via []*http.Request) error {
	if req.Method != via[0].Method || !strings.Contains(req.URL.Path, "/metrics/job") || len(via) > maxRedirects {
		return errRedirect
	}
	return nil
}
