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
	Region   string // If nothing names one, it is us-east-1.
	Profile  string
	// VirtualHost puts the bucket in the host name even at a custom endpoint.
	VirtualHost bool
	Anonymous   bool // sign no request
	PublicRead  bool // write with the public-read ACL
	// Unconditional never sends If-None-Match and If-Match. A write then only looks
	// first, and can lose a race. A store that refuses them is also found out by itself.
	Unconditional bool
	Timeout       time.Duration // A connection may be silent for this long; the default is 30 s.
	Patience      time.Duration // A store that has answered may fail for this long; the default is 5 minutes.
	Log           *slog.Logger  // told of such a wait; may be nil
	PartSize      int64         // Larger objects are uploaded in parts; the default is 32 MiB.

	Encryption    string // The server encrypts with AES256, aws:kms or aws:kms:dsse.
	KMSKey        string // implies aws:kms, unless Encryption is set
	StorageClass  string // for archives, tars and tables; other files get the bucket's
	RequesterPays bool
}

// New returns the keys under prefix in a bucket. It makes no request.
func New(ctx context.Context, bucket, prefix string, opts Options) (storage.Bucket, error) {
	cfg, err := loadConfig(ctx, opts)
	if err != nil {
		return nil, fmt.Errorf("s3://%s: %w", bucket, blameFiles(remote.Plain(err)))
	}
	d := &driver{bucket: &bucket, prefix: strings.Trim(prefix, "/"), opts: opts}
	d.patience = remote.NewPatience(opts.Patience, opts.Log)
	d.credentials, err = newCredentials(context.WithoutCancel(ctx), opts)
	if err != nil {
		return nil, fmt.Errorf("s3://%s: %w", bucket, remote.Plain(err))
	}
	cfg.Credentials = plainCredentials{d.credentials}
	if opts.Anonymous {
		cfg.Credentials = aws.AnonymousCredentials{}
	}
	d.identity = describeIdentity(opts)
	d.client = s3.NewFromConfig(cfg, d.configure)
	return remote.New(d, d.patience, "s3://"+bucket, prefix), nil
}

func loadConfig(ctx context.Context, opts Options) (aws.Config, error) {
	tokens := awshttp.NewBuildableClient().WithTimeout(remote.Timeout(opts.Timeout))
	return config.LoadDefaultConfig(ctx,
		config.WithHTTPClient(tokens),
		config.WithEndpointCredentialOptions(func(o *endpointcreds.Options) { o.HTTPClient = tokens }),
		config.WithRegion(opts.Region),
		config.WithSharedConfigProfile(opts.Profile),
		config.WithLogger(logging.Nop{}))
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
	o.HTTPSignerV4 = &signer{}
	o.APIOptions = append(o.APIOptions, addSigningRules)
	if opts.RequesterPays {
		o.APIOptions = append(o.APIOptions, smithyhttp.SetHeaderValue("X-Amz-Request-Payer", "requester"))
	}
}

type driver struct {
	client      *s3.Client
	bucket      *string
	prefix      string
	opts        Options
	patience    *remote.Patience
	credentials *remote.Reloader[aws.CredentialsProvider]
	identity    string      // names the credentials in messages
	exists      atomic.Bool // The bucket has been seen.
	bareETags   atomic.Bool // The store has taken an If-Match only without quotes.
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
		page, err := d.listPage(ctx, in)
		if err != nil {
			return nil, err
		}
		for _, o := range page.Contents {
			objects = append(objects, storage.Object{
				Key:     aws.ToString(o.Key),
				Size:    aws.ToInt64(o.Size),
				ModTime: aws.ToTime(o.LastModified),
				Version: version(o.ETag),
			})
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

func (d *driver) listPage(ctx context.Context, in *s3.ListObjectsV2Input) (*s3.ListObjectsV2Output, error) {
	page, err := d.client.ListObjectsV2(ctx, in, d.patiently)
	err = d.explain(err)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, storage.ErrNoBucket
	case err != nil:
		return nil, err
	case page.Name == nil && page.IsTruncated == nil && page.KeyCount == nil && len(page.Contents) == 0:
		// The SDK takes an empty body, or any other XML, for an empty bucket.
		return nil, errors.New("the store's answer is no listing; it may be down for maintenance, or the URL may be wrong")
	}
	return page, nil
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
	err = d.explain(err)
	switch {
	case code == http.StatusBadRequest || code == http.StatusUnauthorized || code == http.StatusForbidden:
		a, why := d.Read(ctx, key, "", "bytes=0-0")
		if why == nil {
			_ = a.Body.Close()
		} else if !errors.Is(why, remote.ErrRange) && !errors.Is(why, fs.ErrNotExist) {
			return why
		}
	case code == http.StatusNotFound && !d.exists.Load():
		in := &s3.ListObjectsV2Input{Bucket: d.bucket, Prefix: optional(strings.TrimPrefix(d.prefix+"/", "/")), MaxKeys: aws.Int32(1)}
		_, listErr := d.listPage(ctx, in)
		if listErr != nil && !errors.Is(listErr, fs.ErrPermission) {
			return listErr
		}
		d.exists.Store(listErr == nil)
	}
	return err
}

// Read sends no If-Match, which stores differ on. The caller compares versions.
func (d *driver) Read(ctx context.Context, key, _, byteRange string) (remote.Answer, error) {
	out, err := d.client.GetObject(ctx, &s3.GetObjectInput{Bucket: d.bucket, Key: &key, Range: optional(byteRange)}, d.patiently)
	if err != nil {
		return remote.Answer{}, d.explain(err)
	}
	o := storage.Object{Size: -1, ModTime: aws.ToTime(out.LastModified), Version: version(out.ETag)}
	if out.ContentLength != nil {
		o.Size = *out.ContentLength
	}
	return remote.Answer{Body: out.Body, ContentRange: aws.ToString(out.ContentRange), Object: o}, nil
}

func (d *driver) Delete(ctx context.Context, key string) error {
	_, err := d.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: d.bucket, Key: &key}, d.patiently)
	return d.explain(err)
}
