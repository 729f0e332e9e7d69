package s3

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/smithy-go"

	"rpkispool/storage"
	"rpkispool/storage/internal/remote"
)

// plainCredentials marks the errors of a provider, so that explain finds them.
type plainCredentials struct{ provider aws.CredentialsProvider }

type credentialsError struct{ detail string }

func (e *credentialsError) Error() string {
	return "no usable AWS credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile (" + e.detail + ")"
}

func (p plainCredentials) Retrieve(ctx context.Context) (aws.Credentials, error) {
	c, err := p.provider.Retrieve(ctx)
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		// That error quotes what the process printed.
		return c, &credentialsError{"credential_process failed"}
	}
	if err != nil {
		return c, &credentialsError{remote.Plain(err).Error()}
	}
	return c, nil
}

// status returns the HTTP status in err, or 0.
func status(err error) int {
	if e, ok := errors.AsType[*awshttp.ResponseError](err); ok && e.Response != nil && e.Response.Response != nil {
		return e.HTTPStatusCode()
	}
	return 0
}

// explain puts an error of the SDK in plain words. It never quotes the store on
// credentials, because such messages can repeat parts of the request.
func explain(err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*credentialsError](err); ok {
		return e
	}
	api, ok := errors.AsType[smithy.APIError](err)
	if !ok {
		return remote.Plain(err)
	}
	switch api.ErrorCode() {
	case "NoSuchKey", "NotFound": // other codes with status 404 mean something else
		return fs.ErrNotExist
	case "NoSuchBucket":
		return storage.ErrNoBucket
	case "NoSuchUpload":
		// A retry meets this if the answer to the completion was lost.
		return remote.ErrUnsure
	case "InvalidAccessKeyId", "XAdminUserNotFound": // the latter is versitygw's
		return errors.New("wrong credentials: the store does not know the access key")
	case "SignatureDoesNotMatch":
		return errors.New("wrong credentials: the secret key does not match the access key")
	case "ExpiredToken", "InvalidToken":
		return errors.New("wrong credentials: the session token is expired or invalid")
	case "RequestTimeTooSkewed":
		return errors.New("the store refuses the request because this machine's clock is wrong")
	case "AuthorizationHeaderMalformed", "PermanentRedirect", "MovedPermanently":
		return wrongRegion(err)
	}
	switch status(err) {
	case http.StatusPreconditionFailed:
		return remote.ErrCondition
	case http.StatusRequestedRangeNotSatisfiable:
		return remote.ErrRange
	case http.StatusConflict:
		return remote.ErrBusy
	case http.StatusUnauthorized, http.StatusForbidden:
		return remote.ErrDenied
	case http.StatusNotImplemented:
		return errors.New("the store does not implement the request; if it lacks conditional writes, add conditional=false to the URL")
	}
	return fmt.Errorf("the store answered %d %s: %s", status(err), api.ErrorCode(), api.ErrorMessage())
}

func wrongRegion(err error) error {
	region := "REGION"
	if e, ok := errors.AsType[*awshttp.ResponseError](err); ok && e.Response.Header.Get("X-Amz-Bucket-Region") != "" {
		region = e.Response.Header.Get("X-Amz-Bucket-Region")
	}
	return fmt.Errorf("the bucket seems to be in another region: add region=%s to the URL", region)
}
