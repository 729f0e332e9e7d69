package metrics

import (
	"context"
	"errors"
	"net/url"
	"strings"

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
	g.user, u.User = u.User, nil
	g.url = u.String()
	return nil
}

func (r *Recorder) pushTo(ctx context.Context) error {
	registry, err := r.registry(nil) // the gateway adds the group's labels
	if err != nil {
		return err
	}
	pusher := push.New(r.push.url, r.push.job).Gatherer(registry)
	for name, value := range r.identity() {
		pusher.Grouping(name, value)
	}
	if user := r.push.user; user != nil {
		password, _ := user.Password()
		pusher.BasicAuth(user.Username(), password)
	}
	return pusher.AddContext(ctx) // Push would remove the gauges that are not set
}
