package web

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"

	"rpkispool/storage/internal/remote"
)

var errNotice = errors.New("the server sent a web page in place of the file; it may be down for maintenance, or the URL may be wrong")

func isHTML(resp *http.Response) bool {
	return strings.Contains(resp.Header.Get("Content-Type"), "html")
}

// mayBeNotice reports whether the server calls a file a web page, against its name.
func mayBeNotice(resp *http.Response, key string) bool {
	ofPages := []string{"", ".html", ".htm", ".shtml", ".xhtml", ".php", ".asp", ".aspx", ".jsp", ".cgi"}
	return isHTML(resp) && !slices.Contains(ofPages, path.Ext(key))
}

// checkStart fails if the server has a notice in place of the file.
func (d *driver) checkStart(ctx context.Context, key string) error {
	a, err := d.Read(ctx, key, "", "")
	if err == nil {
		_ = a.Body.Close()
	}
	return err
}

// checkFile looks at the start of a body, since some servers call every file of
// an unknown kind HTML. It returns the body whole, or closes it.
func checkFile(body io.ReadCloser, key string) (io.ReadCloser, error) {
	r := bufio.NewReader(body)
	head, err := r.Peek(512)
	_, binary := remote.ContentType(key)
	switch {
	case err != nil && err != io.EOF:
		err = remote.Plain(err)
	case strings.HasPrefix(http.DetectContentType(head), "text/") && (binary || bytes.Contains(head, []byte("<"))):
		err = errNotice
	default:
		return struct {
			io.Reader
			io.Closer
		}{r, body}, nil
	}
	_ = body.Close()
	return nil, err
}
