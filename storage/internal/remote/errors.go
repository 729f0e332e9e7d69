package remote

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"strings"
	"unicode"
)

// The errors of a driver that this package acts on. So it does on fs.ErrNotExist
// and fs.ErrPermission.
var (
	ErrCondition   = errors.New("the condition of the write does not hold")
	ErrCredentials = errors.New("wrong credentials")
	ErrRange       = errors.New("the range lies outside the object")
	ErrBusy        = errors.New("another write to the key is under way")
	ErrUnsure      = errors.New("the store no longer knows the upload")
	ErrCorrupt     = errors.New("the bytes that arrived fail the checksum of the store")
)

// A Refusal is an answer that is no success, in the store's own words.
type Refusal struct {
	Status        int
	Code, Message string
	Hint          string // what to do about it, if that is known
}

// maxWords bounds what is quoted of a store, which may send a whole page.
const maxWords = 400

func (r *Refusal) Error() string {
	words := r.Code
	if words == "" {
		words = http.StatusText(r.Status)
	}
	if r.Message != "" && r.Message != words {
		words += ": " + r.Message
	}
	words = strings.Join(strings.FieldsFunc(words, func(c rune) bool { return c == ' ' || !unicode.IsPrint(c) }), " ")
	text := fmt.Sprintf("the store answered %d %.*s", r.Status, maxWords, strings.TrimSuffix(words, "."))
	if r.Hint != "" {
		text += "; " + r.Hint
	}
	return text
}

// Unwrap returns what the status means, or nil. An absent key is the driver's to tell.
func (r *Refusal) Unwrap() error {
	switch r.Status {
	case http.StatusForbidden:
		return fs.ErrPermission
	case http.StatusConflict:
		return ErrBusy
	case http.StatusPreconditionFailed:
		return ErrCondition
	case http.StatusRequestedRangeNotSatisfiable:
		return ErrRange
	case http.StatusNotImplemented:
		return errors.ErrUnsupported
	}
	return nil
}

// CheckNoPage fails for a proxy's or a portal's page with status 200, which an SDK
// would take for an object, an empty listing or a write that is done. An object
// that is HTML comes with the header mark. It closes such a page.
func CheckNoPage(resp *http.Response, mark string) error {
	// Google types even an empty answer as HTML.
	isHTML := strings.Contains(resp.Header.Get("Content-Type"), "html") && resp.ContentLength != 0
	isPage := isHTML && !strings.HasSuffix(resp.Request.URL.Path, ".html")
	if resp.StatusCode != http.StatusOK || !isPage || resp.Header.Get(mark) != "" {
		return nil
	}
	Discard(resp)
	return errors.New("the endpoint answered with a web page; it may be down for maintenance, or the URL may be wrong")
}

// Plain returns the words of an error and nothing else of it. It drops a request's
// URL, which may hold a token, and the chain, so that a missing credentials file
// cannot pass for a missing object.
func Plain(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	return errors.New(err.Error())
}
