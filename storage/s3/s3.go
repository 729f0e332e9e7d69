// Package s3 keeps a bucket in Amazon S3 or a store that is compatible with it.
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"

	"rpkispool/storage"
	"rpkispool/storage/internal/remote"
)

// Options are the settings of one bucket. Those left empty come from the SDK's
// environment variables and files.
type Options struct {
	Endpoint string
	Region   string // us-east-1 if nothing names one
	Profile  string
	// VirtualHost puts the bucket in the host name even at a custom endpoint.
	VirtualHost bool
	Anonymous   bool // sign no request
	PublicRead  bool // write with the public-read ACL
	// Unconditional is for stores that refuse If-None-Match and If-Match. A write
	// then only looks before it leaps, and can lose a race.
	Unconditional bool
	Timeout       time.Duration // of silence on a connection; 30 s if 0
	PartSize      int64         // larger objects are uploaded in parts; 32 MiB if 0
}

// New returns the keys under prefix in a bucket. It makes no request.
func New(ctx context.Context, bucket, prefix string, opts Options) (storage.Bucket, error) {
	cfg, err := config.LoadDefaultConfig(ctx,
		config.WithRegion(opts.Region),
		config.WithSharedConfigProfile(opts.Profile),
		config.WithLogger(logging.Nop{}))
	if err != nil {
		return nil, fmt.Errorf("s3://%s: %w", bucket, remote.Plain(err))
	}
	if opts.Anonymous {
		cfg.Credentials = aws.AnonymousCredentials{}
	} else {
		cfg.Credentials = plainCredentials{cfg.Credentials}
	}
	client := s3.NewFromConfig(cfg, opts.apply)
	return remote.New(&driver{client: client, bucket: &bucket, prefix: strings.Trim(prefix, "/"), opts: opts}, "s3://"+bucket, prefix), nil
}

func (opts Options) apply(o *s3.Options) {
	if opts.Endpoint != "" {
		o.BaseEndpoint = &opts.Endpoint
	}
	o.Region = cmp.Or(o.Region, "us-east-1")
	o.UsePathStyle = o.BaseEndpoint != nil && !opts.VirtualHost
	// Many stores reject or store the SDK's trailing checksums. All of them
	// check Content-MD5, which writes send instead.
	o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
	o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	client, ok := o.HTTPClient.(*awshttp.BuildableClient)
	if !ok {
		client = awshttp.NewBuildableClient()
	}
	transport := client.GetTransport() // has the certificates of AWS_CA_BUNDLE
	remote.Tune(transport, opts.Timeout)
	o.HTTPClient = &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	o.Retryer = retry.NewStandard(func(r *retry.StandardOptions) {
		r.MaxAttempts = remote.Attempts
		r.RateLimiter = ratelimit.None
		r.Backoff = retry.BackoffDelayerFunc(func(failed int, _ error) (time.Duration, error) { return remote.Backoff(failed), nil })
		r.Retryables = append(r.Retryables, retry.RetryableHTTPStatusCode{Codes: map[int]struct{}{http.StatusTooManyRequests: {}}})
	})
}

type driver struct {
	client *s3.Client
	bucket *string
	prefix string
	opts   Options
	exists atomic.Bool // the bucket has been seen
}

// version drops the quotes that some stores leave out in some answers.
func version(etag *string) string { return strings.Trim(aws.ToString(etag), `"`) }

// etag is the inverse of version.
func etag(version string) *string { return optional(version, `"`+version+`"`) }

// optional returns header, or nil if value is empty.
func optional(value, header string) *string {
	if value == "" {
		return nil
	}
	return &header
}

func (d *driver) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	var objects []storage.Object
	in := &s3.ListObjectsV2Input{Bucket: d.bucket, Prefix: &prefix}
	for {
		page, err := d.client.ListObjectsV2(ctx, in)
		if err = explain(err); errors.Is(err, fs.ErrNotExist) {
			err = storage.ErrNoBucket
		}
		if err != nil {
			return nil, err
		}
		for _, o := range page.Contents {
			objects = append(objects, storage.Object{Key: aws.ToString(o.Key), Size: aws.ToInt64(o.Size), ModTime: aws.ToTime(o.LastModified), Version: version(o.ETag)})
		}
		if !aws.ToBool(page.IsTruncated) {
			d.exists.Store(true)
			return objects, nil
		}
		// The SDK's paginator would take this for the end, and lose input.
		if next := aws.ToString(page.NextContinuationToken); next == "" || next == aws.ToString(in.ContinuationToken) {
			return nil, errors.New("the store cut the listing short, and gave no way to continue it")
		}
		in.ContinuationToken = page.NextContinuationToken
	}
}

func (d *driver) Stat(ctx context.Context, key string) (storage.Object, error) {
	out, err := d.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: d.bucket, Key: &key})
	if err != nil {
		return storage.Object{}, d.explainHead(ctx, err)
	}
	return storage.Object{Size: aws.ToInt64(out.ContentLength), ModTime: aws.ToTime(out.LastModified), Version: version(out.ETag)}, nil
}

// explainHead makes up for the body that the answer to a HEAD lacks. Only a
// listing tells a missing key from a missing bucket, or why a request is refused.
func (d *driver) explainHead(ctx context.Context, err error) error {
	code := status(err)
	if err = explain(err); code < 400 || code > 404 || d.exists.Load() {
		return err
	}
	_, listErr := d.client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: d.bucket, Prefix: optional(d.prefix, d.prefix+"/"), MaxKeys: aws.Int32(1)})
	switch listErr = explain(listErr); {
	case listErr == nil:
		d.exists.Store(true)
	case errors.Is(listErr, fs.ErrNotExist):
		return storage.ErrNoBucket
	case !errors.Is(listErr, remote.ErrDenied):
		return listErr
	}
	return err
}

func (d *driver) Read(ctx context.Context, key, pinned, byteRange string) (remote.Answer, error) {
	out, err := d.client.GetObject(ctx, &s3.GetObjectInput{Bucket: d.bucket, Key: &key, IfMatch: etag(pinned), Range: optional(byteRange, byteRange)})
	if err != nil {
		return remote.Answer{}, explain(err)
	}
	o := storage.Object{Size: -1, ModTime: aws.ToTime(out.LastModified), Version: version(out.ETag)}
	if out.ContentLength != nil {
		o.Size = *out.ContentLength
	}
	return remote.Answer{Body: out.Body, ContentRange: aws.ToString(out.ContentRange), Object: o}, nil
}

func (d *driver) Delete(ctx context.Context, key string) error {
	_, err := d.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: d.bucket, Key: &key})
	return explain(err)
}
