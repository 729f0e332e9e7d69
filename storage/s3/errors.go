package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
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

type credentialsError struct {
	detail string
	cause  error // not unwrapped: it would pass for an answer of the store
}

func (e *credentialsError) Error() string {
	if timeout, ok := errors.AsType[net.Error](e.cause); ok && timeout.Timeout() {
		return "no usable AWS credentials: the token service timed out (" + e.detail + ")"
	}
	return "no usable AWS credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile (" + e.detail + ")"
}

func (p plainCredentials) Retrieve(ctx context.Context) (aws.Credentials, error) {
	c, err := p.provider.Retrieve(ctx)
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		// That error quotes what the process printed.
		return c, &credentialsError{"credential_process failed", err}
	}
	if err != nil {
		return c, &credentialsError{remote.Plain(err).Error(), err}
	}
	return c, nil
}

// response returns the store's answer in err, or an empty one.
func response(err error) http.Response {
	if e, ok := errors.AsType[*awshttp.ResponseError](err); ok && e.Response != nil && e.Response.Response != nil {
		return *e.Response.Response
	}
	return http.Response{}
}

func status(err error) int { return response(err).StatusCode }

func header(err error) http.Header { return response(err).Header }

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
	if !ok && status(err) >= 300 { // a proxy's page, which is no XML
		return &remote.Refusal{Status: status(err)}
	}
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
		return fmt.Errorf("the bucket seems to be in another region: add region=%s to the URL", cmp.Or(header(err).Get("X-Amz-Bucket-Region"), "REGION"))
	}
	r := &remote.Refusal{Status: status(err), Code: api.ErrorCode(), Message: api.ErrorMessage()}
	switch {
	case r.Status == http.StatusUnauthorized:
		r.Message, r.Hint = "", "check the credentials"
	case r.Status == http.StatusNotImplemented:
		r.Hint = "if it lacks conditional writes, add conditional=false to the URL"
	case r.Code == "InvalidObjectState":
		r.Hint = "restore the object from its storage class first"
	}
	return r
}
