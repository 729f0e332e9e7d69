package storeurl

import (
	"errors"
	"strings"
	"testing"

	"rpkispool/internal/buckets"
)

func TestURLsNameTheirStoreWithoutSecrets(t *testing.T) {
	for url, want := range map[string]string{
		"out/":                        "out",
		"dir with:colon?and#more":     "dir with:colon?and#more",
		"file:///srv/my%20mirror/":    "/srv/my mirror",
		"file://localhost/srv":        "/srv",
		"HTTPS://u:secret@host/path/": "https://host/path",
		"http://host?timeout=2m":      "http://host",
	} {
		if b, err := Open(t.Context(), url); err != nil || b.String() != want {
			t.Errorf("Open(%q) = %v, %v; want %s", url, b, err, want)
		}
	}
}

func TestBadURLsAreExplainedWithoutSecrets(t *testing.T) {
	for url, want := range map[string]string{
		"":                                       "empty",
		"gcs://bucket":                           "s3://, gs://",
		"s3:/bucket":                             "s3://BUCKET/PREFIX",
		"s3://host:9000/bucket":                  "endpoint=",
		"s3://key:secret@bucket":                 "credentials do not go",
		"s3://key:secret/x@bucket":               "malformed",
		"s3://a/x s3://b/y":                      "two URLs",
		"s3://bucket?secret-key=secret":          "the options are anonymous, conditional, endpoint",
		"s3://bucket?endpoint=host:9000":         "https://HOST",
		"s3://bucket?region=a&region=b":          "twice",
		"s3://bucket?path-style=no":              "true or false",
		"gs://bucket?region=eu":                  "the options are",
		"gs://bucket?timeout=30":                 "duration",
		"gs://b?endpoint=https://u:secret@host":  "https://HOST",
		"file://relative/path":                   "file:///",
		"https://host/?token=secret":             "the options are patience, timeout",
		"rsync://u:secret@host/rpkidata/":        "rsync -rt",
		"s3://bucket?sse=kms":                    "AES256, aws:kms",
		"s3://bucket?sse=AES256&kms-key=a":       "does not go with",
		"s3://bucket?storage-class=deep_archive": "lifecycle rule",
	} {
		_, err := Open(t.Context(), url)
		if !errors.Is(err, buckets.ErrURL) || !strings.Contains(err.Error(), want) || strings.Contains(strings.Replace(err.Error(), "secret-key", "", 1), "secret") {
			t.Errorf("Open(%q): got error %v, want %q", url, err, want)
		}
	}
}
