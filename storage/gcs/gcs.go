// Package gcs keeps a bucket in Google Cloud Storage.
package gcs

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	gcs "cloud.google.com/go/storage"
	"github.com/googleapis/gax-go/v2"
	"google.golang.org/api/googleapi"
	"google.golang.org/api/iterator"
	"google.golang.org/api/option"

	"rpkispool/storage"
	"rpkispool/storage/internal/remote"
)

// Options are the settings of one bucket. Without any, it uses Application
// Default Credentials, or else STORAGE_EMULATOR_HOST and none.
type Options struct {
	Endpoint    string        // An example is https://storage.europe-west4.rep.googleapis.com.
	Credentials string        // the path of a JSON credentials file
	Anonymous   bool          // send no credentials
	PublicRead  bool          // write with the publicRead ACL
	Timeout     time.Duration // A connection may be silent for this long; the default is 30 s.
	Patience    time.Duration // A store that has answered may fail for this long; the default is 5 minutes.
	Log         *slog.Logger  // told of such a wait; may be nil

	KMSKey         string // a Cloud KMS key to encrypt with
	StorageClass   string // for archives, tars and tables; other files get the bucket's
	BillingProject string // pays for a requester-pays bucket
}

// chunkSize is what an upload buffers, and sends again after a failure.
const chunkSize = 8 << 20

// New returns the keys under prefix in a bucket. It makes no request to it.
func New(ctx context.Context, bucket, prefix string, opts Options) (storage.Bucket, error) {
	patience := remote.NewPatience(opts.Patience, opts.Log)
	httpClient, err := newHTTPClient(opts, patience)
	if err != nil {
		return nil, fmt.Errorf("gs://%s: %w", bucket, err)
	}
	// The HTTP client has the credentials; the SDK need not look for any.
	options := []option.ClientOption{option.WithHTTPClient(httpClient), option.WithoutAuthentication(), gcs.WithJSONReads()}
	if opts.Endpoint != "" {
		root := strings.TrimSuffix(strings.TrimSuffix(opts.Endpoint, "/"), "/storage/v1")
		options = append(options, option.WithEndpoint(root+"/storage/v1/"))
	}
	client, err := gcs.NewClient(ctx, options...)
	if err != nil {
		return nil, fmt.Errorf("gs://%s: %w", bucket, remote.Plain(err))
	}
	// By default the SDK retries for ever.
	client.SetRetry(
		gcs.WithPolicy(gcs.RetryAlways),
		gcs.WithMaxAttempts(remote.Attempts),
		gcs.WithBackoff(gax.Backoff{Initial: remote.FirstPause, Multiplier: remote.PauseGrowth}),
		gcs.WithErrorFunc(brokeOff))
	d := &driver{bucket: client.Bucket(bucket).UserProject(opts.BillingProject), prefix: strings.Trim(prefix, "/"), opts: opts}
	return remote.New(d, patience, "gs://"+bucket, prefix), nil
}

type driver struct {
	bucket *gcs.BucketHandle
	prefix string
	opts   Options
	exists atomic.Bool // The bucket has been seen.
}

func describe(a *gcs.ObjectAttrs) storage.Object {
	return storage.Object{Key: a.Name, Size: a.Size, ModTime: a.Updated, Version: strconv.FormatInt(a.Generation, 10)}
}

func (d *driver) List(ctx context.Context, prefix string) ([]storage.Object, error) {
	query := &gcs.Query{Prefix: prefix}
	if err := query.SetAttrSelection([]string{"Name", "Size", "Updated", "Generation"}); err != nil {
		return nil, err
	}
	var objects []storage.Object
	for it := d.bucket.Objects(ctx, query); ; {
		a, err := it.Next()
		if errors.Is(err, iterator.Done) {
			d.exists.Store(true)
			return objects, nil
		}
		if err != nil {
			return nil, explain(err)
		}
		objects = append(objects, describe(a))
	}
}

func (d *driver) Stat(ctx context.Context, key string) (storage.Object, error) {
	a, err := d.bucket.Object(key).Attrs(ctx)
	if err != nil {
		return storage.Object{}, d.explain(ctx, err)
	}
	return describe(a), nil
}

func (d *driver) Read(ctx context.Context, key, version, byteRange string) (remote.Answer, error) {
	object := d.bucket.Object(key)
	if generation, err := strconv.ParseInt(version, 10, 64); err == nil {
		object = object.Generation(generation)
	}
	ctx, download := newDownload(ctx, byteRange)
	r, err := object.NewReader(ctx)
	if err != nil {
		defer download.cancel(nil)
		return remote.Answer{}, d.explain(ctx, err)
	}
	download.Reader = r
	o := storage.Object{Size: r.Attrs.Size, ModTime: r.Attrs.LastModified}
	if r.Attrs.Generation > 0 {
		o.Version = strconv.FormatInt(r.Attrs.Generation, 10)
	}
	return remote.Answer{Body: download, ContentRange: download.contentRange, Object: o}, nil
}

func (d *driver) Write(ctx context.Context, key string, body *io.SectionReader, c remote.Condition) error {
	object := d.bucket.Object(key)
	if c.Absent {
		object = object.If(gcs.Conditions{DoesNotExist: true})
	} else if c.Version != "" {
		generation, err := strconv.ParseInt(c.Version, 10, 64)
		if err != nil {
			return remote.ErrCondition
		}
		object = object.If(gcs.Conditions{GenerationMatch: generation})
	}
	crc := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	if _, err := io.CopyN(crc, io.NewSectionReader(body, 0, body.Size()), body.Size()); err != nil {
		return remote.Plain(err)
	}
	// Cancelling is the only way to abort: Close commits whatever was written.
	ctx, abort := context.WithCancel(ctx)
	defer abort()
	w := object.NewWriter(ctx)
	w.CRC32C = crc.Sum32()
	w.SendCRC32C = true
	w.ChunkSize = int(min(body.Size()+1, chunkSize))
	w.ChunkRetryDeadline = time.Hour // The patience is the bound.
	contentType, bulk := remote.ContentType(key)
	w.ContentType = contentType
	w.CacheControl = remote.CacheControl
	w.KMSKeyName = d.opts.KMSKey
	if bulk {
		w.StorageClass = d.opts.StorageClass
	}
	if d.opts.PublicRead {
		w.PredefinedACL = "publicRead"
	}
	_, err := io.CopyN(w, body, body.Size())
	if err == nil {
		err = w.Close()
	}
	err = explain(err)
	if errors.Is(err, fs.ErrNotExist) {
		return storage.ErrNoBucket
	}
	return err
}

func (d *driver) Delete(ctx context.Context, key string) error {
	return d.explain(ctx, d.bucket.Object(key).Delete(ctx))
}

// explain also tells a missing key from a missing bucket, as only a listing does.
func (d *driver) explain(ctx context.Context, err error) error {
	err = explain(err)
	if !errors.Is(err, fs.ErrNotExist) || d.exists.Load() {
		return err
	}
	it := d.bucket.Objects(ctx, &gcs.Query{Prefix: d.prefix})
	it.PageInfo().MaxSize = 1
	if _, listErr := it.Next(); listErr != nil && !errors.Is(listErr, iterator.Done) {
		listErr = explain(listErr)
		if !errors.Is(listErr, fs.ErrPermission) {
			return listErr
		}
	}
	d.exists.Store(true)
	return err
}

// explain puts an error of the SDK in plain words.
func explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, gcs.ErrBucketNotExist):
		return storage.ErrNoBucket
	case errors.Is(err, gcs.ErrObjectNotExist):
		return fs.ErrNotExist
	}
	api, ok := errors.AsType[*googleapi.Error](err)
	if !ok {
		return remote.Plain(err)
	}
	switch api.Code {
	case http.StatusNotFound:
		return fs.ErrNotExist
	case http.StatusUnauthorized:
		return fmt.Errorf("%w: the store does not accept them", remote.ErrCredentials)
	}
	// The refusal of a download may come undecoded, or as plain text.
	var body struct{ Error *googleapi.Error }
	r := &remote.Refusal{Status: api.Code}
	if api.Message == "" && json.Unmarshal([]byte(api.Body), &body) == nil && body.Error != nil {
		api = body.Error
	}
	r.Message = cmp.Or(api.Message, api.Body)
	if len(api.Errors) > 0 {
		r.Code = api.Errors[0].Reason
	}
	return r
}
