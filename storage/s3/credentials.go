package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"

	"rpkispool/storage/internal/remote"
)

// newCredentials watches the SDK's two files, which the SDK itself reads only once.
func newCredentials(ctx context.Context, opts Options) (*remote.Reloader[aws.CredentialsProvider], error) {
	load := func() (aws.CredentialsProvider, error) {
		cfg, err := loadConfig(ctx, opts)
		return cfg.Credentials, err
	}
	return remote.NewReloader(load, sharedFiles()...)
}

func sharedFiles() []string {
	return []string{
		cmp.Or(os.Getenv("AWS_SHARED_CREDENTIALS_FILE"), config.DefaultSharedCredentialsFilename()),
		cmp.Or(os.Getenv("AWS_CONFIG_FILE"), config.DefaultSharedConfigFilename()),
	}
}

// blameFiles puts a shared file that cannot be read before an error of the SDK, which
// takes such a file for an empty one. It may be absent, unless a variable names it.
func blameFiles(err error) error {
	for _, name := range sharedFiles() {
		_, unreadable := os.ReadFile(name)
		isNamed := name == os.Getenv("AWS_SHARED_CREDENTIALS_FILE") || name == os.Getenv("AWS_CONFIG_FILE")
		if unreadable != nil && (isNamed || !errors.Is(unreadable, fs.ErrNotExist)) {
			return fmt.Errorf("%s; %w", unreadable.Error(), err)
		}
	}
	return err
}

// describeIdentity follows the SDK's order of precedence.
func describeIdentity(opts Options) string {
	switch {
	case opts.Anonymous:
		return "an anonymous client"
	case opts.Profile != "":
		return fmt.Sprintf("the profile %q", opts.Profile)
	case os.Getenv("AWS_ACCESS_KEY_ID") != "":
		return "the key in AWS_ACCESS_KEY_ID"
	case os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE") != "":
		return "the role in AWS_ROLE_ARN"
	case os.Getenv("AWS_PROFILE") != "":
		return fmt.Sprintf("the profile %q", os.Getenv("AWS_PROFILE"))
	}
	return "the default profile or role"
}

// mayBeStale reports whether other credentials could mend an error. The answer to a
// HEAD has only its status to tell, and an expired token gets status 400.
func mayBeStale(err error) bool {
	_, isLacking := errors.AsType[*credentialsError](err)
	code := status(err)
	return isLacking || code == http.StatusBadRequest || code == http.StatusUnauthorized || code == http.StatusForbidden
}

// plainCredentials marks the errors of a provider, so that explain finds them.
type plainCredentials struct {
	providers *remote.Reloader[aws.CredentialsProvider]
}

type credentialsError struct {
	detail string
	cause  error // not unwrapped, since it would pass for an answer of the store
}

func (e *credentialsError) Error() string {
	if timeout, ok := errors.AsType[net.Error](e.cause); ok && timeout.Timeout() {
		return "no usable AWS credentials: the token service timed out (" + e.detail + ")"
	}
	return "no usable AWS credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile (" + e.detail + ")"
}

func (p plainCredentials) Retrieve(ctx context.Context) (aws.Credentials, error) {
	provider, _ := p.providers.Current()
	c, err := provider.Retrieve(ctx)
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		// That error quotes what the process printed.
		return c, &credentialsError{"credential_process failed", err}
	}
	if err != nil {
		return c, &credentialsError{blameFiles(remote.Plain(err)).Error(), err}
	}
	return c, nil
}

// A signer starts afresh for each secret. The SDK's own keeps a derived key for as long
// as the access key stays the same, and a rotation may change only the secret.
type signer struct {
	mu     sync.Mutex
	secret string
	sdk    *v4.Signer
}

func (s *signer) SignHTTP(ctx context.Context, c aws.Credentials, r *http.Request, payloadHash, service, region string,
	at time.Time, options ...func(*v4.SignerOptions),
) error {
	s.mu.Lock()
	if s.sdk == nil || s.secret != c.SecretAccessKey {
		s.secret = c.SecretAccessKey
		s.sdk = v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true }) // S3 signs a path as it is.
	}
	sdk := s.sdk
	s.mu.Unlock()
	return sdk.SignHTTP(ctx, c, r, payloadHash, service, region, at, options...)
}
