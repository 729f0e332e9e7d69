package s3

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/http"

	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/smithy-go"

	"rpkispool/storage"
	"rpkispool/storage/internal/remote"
)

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
func (d *driver) explain(err error) error {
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
	case "NoSuchKey", "NotFound": // Other codes with status 404 mean something else.
		return fs.ErrNotExist
	case "NoSuchBucket":
		return storage.ErrNoBucket
	case "NoSuchUpload":
		// A retry meets this if the answer to the completion was lost.
		return remote.ErrUnsure
	case "InvalidAccessKeyId", "XAdminUserNotFound": // The latter is versitygw's.
		return errors.New("wrong credentials: the store does not know the access key")
	case "SignatureDoesNotMatch":
		return errors.New("wrong credentials: the secret key does not match the access key")
	case "ExpiredToken", "InvalidToken":
		return errors.New("wrong credentials: the session token is expired or invalid")
	case "RequestTimeTooSkewed":
		return errors.New("the store refuses the request because this machine's clock is wrong")
	case "AuthorizationHeaderMalformed", "PermanentRedirect", "MovedPermanently":
		region := cmp.Or(header(err).Get("X-Amz-Bucket-Region"), "REGION")
		return fmt.Errorf("the bucket seems to be in another region: add region=%s to the URL", region)
	}
	r := &remote.Refusal{Status: status(err), Code: api.ErrorCode(), Message: api.ErrorMessage()}
	if r.Message == "UnknownError" { // The SDK puts this in place of an empty message.
		r.Message = ""
	}
	if r.Code == "UnknownError" {
		r.Code = ""
	}
	switch {
	case r.Status == http.StatusUnauthorized:
		r.Message = ""
		r.Hint = "check the credentials"
	case r.Code == "InvalidObjectState":
		r.Hint = "restore the object from its storage class first"
	case r.Status == http.StatusForbidden && (r.Code == "AccessDenied" || r.Code == "Forbidden" || r.Code == ""):
		r.Hint = d.identity + " is refused " + d.actionOf(err)
	}
	return r
}

// actionOf names what a policy must allow for the request that failed.
func (d *driver) actionOf(err error) string {
	var operation string
	if e, ok := errors.AsType[*smithy.OperationError](err); ok {
		operation = e.OperationName
	}
	switch operation {
	case "ListObjectsV2":
		return "s3:ListBucket"
	case "GetObject", "HeadObject":
		return "s3:GetObject, or the key is absent and it lacks s3:ListBucket"
	case "DeleteObject":
		return "s3:DeleteObject"
	}
	if d.opts.PublicRead {
		return "s3:PutObject or s3:PutObjectAcl"
	}
	return "s3:PutObject"
}
