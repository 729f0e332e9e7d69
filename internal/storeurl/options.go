package storeurl

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/buckets"
	"rpkispool/storage/gcs"
	"rpkispool/storage/s3"
)

// options are the parameters that a URL's query may have, and what sets each.
type options map[string]func(value string) error

func s3Options(o *s3.Options) options {
	return options{
		"endpoint":       endpoint(&o.Endpoint),
		"region":         text(&o.Region),
		"profile":        text(&o.Profile),
		"path-style":     truth(&o.VirtualHost, false),
		"conditional":    truth(&o.Unconditional, false),
		"anonymous":      truth(&o.Anonymous, true),
		"public-read":    truth(&o.PublicRead, true),
		"timeout":        duration(&o.Timeout),
		"patience":       duration(&o.Patience),
		"sse":            oneOf(&o.Encryption, "AES256", "aws:kms", "aws:kms:dsse"),
		"kms-key":        text(&o.KMSKey),
		"storage-class":  storageClass(&o.StorageClass),
		"requester-pays": truth(&o.RequesterPays, true),
	}
}

func gcsOptions(o *gcs.Options) options {
	return options{
		"endpoint":        endpoint(&o.Endpoint),
		"credentials":     text(&o.Credentials),
		"anonymous":       truth(&o.Anonymous, true),
		"public-read":     truth(&o.PublicRead, true),
		"timeout":         duration(&o.Timeout),
		"patience":        duration(&o.Patience),
		"kms-key":         text(&o.KMSKey),
		"storage-class":   storageClass(&o.StorageClass),
		"billing-project": text(&o.BillingProject),
	}
}

func readOptions(u *url.URL, known options) error {
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return fmt.Errorf("%w: write options as ?name=value&name=value", buckets.ErrURL)
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		switch set := known[name]; {
		case len(known) == 0:
			err = errors.New("such a URL takes no options")
		case set == nil:
			err = fmt.Errorf("the options are %s", strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		case len(query[name]) > 1:
			err = errors.New("it is given twice")
		default:
			err = set(query.Get(name))
		}
		if err != nil {
			return fmt.Errorf("%w: option %q of %s://%s: %w", buckets.ErrURL, name, u.Scheme, u.Host, err)
		}
	}
	return nil
}

func text(p *string) func(string) error {
	return func(value string) error {
		*p = value
		return nil
	}
}

func oneOf(p *string, values ...string) func(string) error {
	return func(value string) error {
		*p = value
		if !slices.Contains(values, value) {
			return fmt.Errorf("write one of %s", strings.Join(values, ", "))
		}
		return nil
	}
}

// storageClass takes any name, since each provider has its own.
func storageClass(p *string) func(string) error {
	return func(value string) error {
		*p = strings.ToUpper(value)
		if *p == "GLACIER" || *p == "DEEP_ARCHIVE" {
			return errors.New("what is written must be readable at once; use GLACIER_IR, or a lifecycle rule")
		}
		return nil
	}
}

func endpoint(p *string) func(string) error {
	return func(value string) error {
		u, err := url.Parse(value)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
			return errors.New("write https://HOST or http://HOST:PORT")
		}
		*p = value
		return nil
	}
}

// truth sets *p if the value is when.
func truth(p *bool, when bool) func(string) error {
	return func(value string) error {
		b, err := strconv.ParseBool(value)
		if err != nil {
			return errors.New("write true or false")
		}
		*p = b == when
		return nil
	}
}

func duration(p *time.Duration) func(string) error {
	return func(value string) (err error) {
		*p, err = time.ParseDuration(value)
		if err != nil || *p <= 0 {
			return errors.New("write a duration such as 90s")
		}
		return nil
	}
}
