package s3

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"rpkispool/storage/internal/remote"
)

// A sender makes a signed request, and follows no redirect.
type sender struct {
	transport http.RoundTripper
	patience  *remote.Patience
}

func newSender(configured s3.HTTPClient, timeout time.Duration, patience *remote.Patience) sender {
	client, ok := configured.(*awshttp.BuildableClient)
	if !ok {
		client = awshttp.NewBuildableClient()
	}
	transport := client.GetTransport() // with the certificates of AWS_CA_BUNDLE
	remote.Tune(transport, timeout)
	return sender{transport, patience}
}

func (s sender) Do(req *http.Request) (*http.Response, error) {
	req.Header.Set("Accept-Encoding", "identity")
	resp, err := s.transport.RoundTrip(req)
	if err == nil {
		err = remote.CheckNoPage(resp, "X-Amz-Request-Id")
	}
	if err != nil {
		return nil, &url.Error{Op: req.Method, Err: err}
	}
	s.patience.Note(resp.StatusCode)
	return resp, nil
}

const maxRedirects = 3

// addSigningRules leaves Accept-Encoding to the sender, since Google's front end
// and other proxies change it. It also follows a temporary redirect, which a new
// bucket answers with, and which needs a signature for the new address.
func addSigningRules(stack *middleware.Stack) error {
	rules := func(ctx context.Context, in middleware.FinalizeInput, next middleware.FinalizeHandler) (middleware.FinalizeOutput, middleware.Metadata, error) {
		req := in.Request.(*smithyhttp.Request)
		req.Header.Del("Accept-Encoding")
		for redirects := 0; ; redirects++ {
			out, metadata, err := next.HandleFinalize(ctx, middleware.FinalizeInput{Request: req.Clone()})
			target := redirection(req.URL, err)
			if target == nil || redirects == maxRedirects || req.RewindStream() != nil {
				return out, metadata, err
			}
			req.URL = target
			req.Host = ""
		}
	}
	return stack.Finalize.Insert(middleware.FinalizeMiddlewareFunc("SigningRules", rules), "Signing", middleware.Before)
}

// redirection returns where err sends a request, or nil. It never gives up TLS.
func redirection(from *url.URL, err error) *url.URL {
	location := header(err).Get("Location")
	if status(err) != http.StatusTemporaryRedirect || location == "" {
		return nil
	}
	target, err := from.Parse(location)
	if err != nil || target.Scheme != "https" && target.Scheme != from.Scheme {
		return nil
	}
	target.RawQuery = from.RawQuery
	return target
}

// patiently is the option that each call of the SDK takes, for tries of its own.
func (d *driver) patiently(o *s3.Options) {
	standard := retry.NewStandard(func(r *retry.StandardOptions) { r.RateLimiter = ratelimit.None })
	r := &retryer{RetryerV2: standard, driver: d, tries: d.patience.Begin()}
	_, r.edition = d.credentials.Current()
	o.Retryer = r
}

// A retryer adds a store's patience, and rotated credentials, to what the SDK knows of errors.
type retryer struct {
	aws.RetryerV2
	driver  *driver
	tries   *remote.Tries
	edition remote.Edition // the credentials that no try has been refused with yet
}

// MaxAttempts sets no limit, since RetryDelay ends the tries.
func (*retryer) MaxAttempts() int { return 0 }

func (r *retryer) IsErrorRetryable(err error) bool {
	if mayBeStale(err) && r.driver.credentials.Reload(r.edition) {
		return true
	}
	if e, ok := errors.AsType[*credentialsError](err); ok {
		// The token service has had tries of its own.
		return r.driver.patience.Heard() && r.RetryerV2.IsErrorRetryable(e.cause)
	}
	return remote.Transient(status(err)) || r.RetryerV2.IsErrorRetryable(err)
}

func (r *retryer) RetryDelay(_ int, err error) (time.Duration, error) {
	if mayBeStale(err) {
		_, r.edition = r.driver.credentials.Current()
	}
	if pause, again := r.tries.Next(header(err), r.driver.explain(err)); again {
		return pause, nil
	}
	return 0, err
}
