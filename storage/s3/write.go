package s3

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"io"
	"io/fs"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"

	"rpkispool/storage/internal/remote"
)

const (
	defaultPartSize = 32 << 20
	maxParts        = 10_000 // S3's limit
	partsAtOnce     = 4      // read from the body, not buffered
	// cleanupTime is how long a cancelled upload goes on, to leave nothing behind.
	cleanupTime = 3 * time.Second
)

func (d *driver) Write(ctx context.Context, key string, body *io.SectionReader, c remote.Condition) error {
	in := d.describe(key)
	if partSize := cmp.Or(d.opts.PartSize, defaultPartSize); body.Size() > partSize {
		return d.putParts(ctx, in, body, max(partSize, body.Size()/maxParts+1), c)
	}
	sum, err := contentMD5(body)
	if err != nil {
		return err
	}
	return d.commit(ctx, c, func(ifMatch, ifNoneMatch *string) error {
		in.Body = io.NewSectionReader(body, 0, body.Size())
		in.ContentLength = aws.Int64(body.Size())
		in.ContentMD5 = sum
		in.IfMatch = ifMatch
		in.IfNoneMatch = ifNoneMatch
		_, err := d.client.PutObject(ctx, in, d.patiently)
		return d.explain(err)
	})
}

// describe returns what is stored with an object.
func (d *driver) describe(key string) *s3.PutObjectInput {
	contentType, bulk := remote.ContentType(key)
	in := &s3.PutObjectInput{
		Bucket: d.bucket, Key: &key, ContentType: &contentType, CacheControl: aws.String(remote.CacheControl),
		ServerSideEncryption: types.ServerSideEncryption(d.opts.Encryption), SSEKMSKeyId: optional(d.opts.KMSKey),
	}
	if d.opts.KMSKey != "" && d.opts.Encryption == "" {
		in.ServerSideEncryption = types.ServerSideEncryptionAwsKms
	}
	if d.opts.PublicRead {
		in.ACL = types.ObjectCannedACLPublicRead
	}
	if bulk {
		in.StorageClass = types.StorageClass(d.opts.StorageClass)
	}
	return in
}

// commit sends the request that makes an object appear, with its condition in the
// form that the store takes. Ceph takes an ETag only without its quotes.
func (d *driver) commit(ctx context.Context, c remote.Condition, send func(ifMatch, ifNoneMatch *string) error) error {
	switch {
	case d.opts.Unconditional || !c.Absent && c.Version == "":
		return send(nil, nil)
	case c.Absent:
		return send(nil, aws.String("*"))
	}
	bare := d.bareETags.Load()
	forms := map[bool]*string{true: &c.Version, false: aws.String(`"` + c.Version + `"`)}
	err := send(forms[bare], nil)
	if errors.Is(err, remote.ErrCondition) && c.Check(ctx) == nil {
		err = send(forms[!bare], nil)
		if err == nil {
			d.bareETags.Store(!bare)
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return remote.ErrCondition
	}
	return err
}

func contentMD5(body *io.SectionReader) (*string, error) {
	h := md5.New()
	n, err := io.Copy(h, io.NewSectionReader(body, 0, body.Size()))
	if err == nil && n != body.Size() {
		err = io.ErrUnexpectedEOF
	}
	return aws.String(base64.StdEncoding.EncodeToString(h.Sum(nil))), err
}

// putParts writes a large body. A failed upload is aborted, since its parts
// would be billed for ever.
func (d *driver) putParts(ctx context.Context, in *s3.PutObjectInput, body *io.SectionReader, partSize int64, c remote.Condition) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	lingering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(cleanupTime, cancel) })()
	upload, err := d.client.CreateMultipartUpload(lingering, &s3.CreateMultipartUploadInput{
		Bucket: in.Bucket, Key: in.Key, ContentType: in.ContentType, CacheControl: in.CacheControl, ACL: in.ACL,
		ServerSideEncryption: in.ServerSideEncryption, SSEKMSKeyId: in.SSEKMSKeyId, StorageClass: in.StorageClass,
	}, d.patiently)
	if err != nil {
		return d.explain(err)
	}
	parts, err := d.uploadParts(ctx, in.Key, upload.UploadId, body, partSize)
	if err == nil {
		err = c.Check(ctx)
	}
	if err == nil {
		err = d.commit(ctx, c, func(ifMatch, ifNoneMatch *string) error {
			_, err := d.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
				Bucket: in.Bucket, Key: in.Key, UploadId: upload.UploadId, IfMatch: ifMatch, IfNoneMatch: ifNoneMatch,
				MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
			}, d.patiently)
			return d.explain(err)
		})
	}
	if err != nil {
		abort := &s3.AbortMultipartUploadInput{Bucket: in.Bucket, Key: in.Key, UploadId: upload.UploadId}
		_, _ = d.client.AbortMultipartUpload(lingering, abort, d.patiently)
	}
	return err
}

func (d *driver) uploadParts(ctx context.Context, key, id *string, body *io.SectionReader, partSize int64) ([]types.CompletedPart, error) {
	parts := make([]types.CompletedPart, (body.Size()+partSize-1)/partSize)
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(partsAtOnce)
	for i := range parts {
		g.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			offset := int64(i) * partSize
			part := io.NewSectionReader(body, offset, min(partSize, body.Size()-offset))
			sum, err := contentMD5(part)
			if err != nil {
				return err
			}
			number := aws.Int32(int32(i + 1))
			out, err := d.client.UploadPart(ctx, &s3.UploadPartInput{
				Bucket: d.bucket, Key: key, UploadId: id, PartNumber: number,
				Body: part, ContentLength: aws.Int64(part.Size()), ContentMD5: sum,
			}, d.patiently)
			if err != nil {
				return d.explain(err)
			}
			parts[i] = types.CompletedPart{PartNumber: number, ETag: out.ETag}
			return nil
		})
	}
	return parts, g.Wait()
}
