// Package s3 keeps a bucket in Amazon S3 or a store that is compatible with it.
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/endpointcreds"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
	smithyhttp "github.com/aws/smithy-go/transport/http"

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
	Patience      time.Duration // with a store that has answered and now fails; 5 minutes if 0
	Log           *slog.Logger  // is told of such a wait; may be nil
	PartSize      int64         // larger objects are uploaded in parts; 32 MiB if 0

	Encryption    string // on the server: AES256, aws:kms or aws:kms:dsse
	KMSKey        string // implies aws:kms, unless Encryption is set
	StorageClass  string // of archives, tars and tables; other files get the bucket's
	RequesterPays bool
}

// New returns the keys under prefix in a bucket. It makes no request.
func New(ctx context.Context, bucket, prefix string, opts Options) (storage.Bucket, error) {
	tokens := awshttp.NewBuildableClient().WithTimeout(remote.Timeout(opts.Timeout))
	cfg, err := config.LoadDefaultConfig(ctx,
		config.WithHTTPClient(tokens),
		config.WithEndpointCredentialOptions(func(o *endpointcreds.Options) { o.HTTPClient = tokens }),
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
	d := &driver{bucket: &bucket, prefix: strings.Trim(prefix, "/"), opts: opts, patience: remote.NewPatience(opts.Patience, opts.Log)}
	d.client = s3.NewFromConfig(cfg, d.configure)
	return remote.New(d, d.patience, "s3://"+bucket, prefix), nil
}

func (d *driver) configure(o *s3.Options) {
	opts := d.opts
	if opts.Endpoint != "" {
		o.BaseEndpoint = &opts.Endpoint
	}
	o.Region = cmp.Or(o.Region, "us-east-1")
	o.UsePathStyle = o.BaseEndpoint != nil && !opts.VirtualHost
	// Many stores reject or store the SDK's trailing checksums. All of them
	// check Content-MD5, which writes send instead.
	o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
	o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	o.HTTPClient = newSender(o.HTTPClient, opts.Timeout, d.patience)
	o.APIOptions = append(o.APIOptions, addSigningRules)
	if opts.RequesterPays {
		o.APIOptions = append(o.APIOptions, smithyhttp.SetHeaderValue("X-Amz-Request-Payer", "requester"))
	}
}

type driver struct {
	client    *s3.Client
	bucket    *string
	prefix    string
	opts      Options
	patience  *remote.Patience
	exists    atomic.Bool // the bucket has been seen
	bareETags atomic.Bool // the store has taken an If-Match only without quotes
}

// version drops the quotes that some stores leave out in some answers, and the
// mark of an ETag that a proxy has weakened.
func version(etag *string) string {
	return strings.Trim(strings.TrimPrefix(aws.ToString(etag), "W/"), `"`)
}

// optional returns nil for "".
func optional(value string) *string {
	if value == "" {
		return nil
	}
	return &value
}

func (d *driver) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	var objects []storage.Object
	in := &s3.ListObjectsV2Input{Bucket: d.bucket, Prefix: &prefix}
	for {
		page, err := d.client.ListObjectsV2(ctx, in, d.patiently)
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
	out, err := d.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: d.bucket, Key: &key}, d.patiently)
	if err != nil {
		return storage.Object{}, d.explainHead(ctx, key, err)
	}
	return storage.Object{Size: aws.ToInt64(out.ContentLength), ModTime: aws.ToTime(out.LastModified), Version: version(out.ETag)}, nil
}

// explainHead makes up for the body that the answer to a HEAD lacks. Only a
// listing tells a missing key from a missing bucket, and only a GET why a request
// is refused.
func (d *driver) explainHead(ctx context.Context, key string, err error) error {
	code := status(err)
	switch err = explain(err); {
	case code == http.StatusBadRequest || code == http.StatusUnauthorized || code == http.StatusForbidden:
		a, why := d.Read(ctx, key, "", "bytes=0-0")
		if why == nil {
			_ = a.Body.Close()
		} else if !errors.Is(why, remote.ErrRange) && !errors.Is(why, fs.ErrNotExist) {
			return why
		}
	case code == http.StatusNotFound && !d.exists.Load():
		in := &s3.ListObjectsV2Input{Bucket: d.bucket, Prefix: optional(strings.TrimPrefix(d.prefix+"/", "/")), MaxKeys: aws.Int32(1)}
		_, listErr := d.client.ListObjectsV2(ctx, in, d.patiently)
		switch listErr = explain(listErr); {
		case listErr == nil:
			d.exists.Store(true)
		case errors.Is(listErr, fs.ErrNotExist):
			return storage.ErrNoBucket
		case !errors.Is(listErr, fs.ErrPermission):
			return listErr
		}
	}
	return err
}

// Read sends no If-Match, which stores differ on. The caller compares versions.
func (d *driver) Read(ctx context.Context, key, _, byteRange string) (remote.Answer, error) {
	out, err := d.client.GetObject(ctx, &s3.GetObjectInput{Bucket: d.bucket, Key: &key, Range: optional(byteRange)}, d.patiently)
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
	_, err := d.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: d.bucket, Key: &key}, d.patiently)
	return explain(err)
}
