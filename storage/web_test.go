package storage_test

import (
	"errors"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"rpkispool/internal/buckets"
	"rpkispool/internal/dev/buckettest"
	"rpkispool/internal/dev/storetest"
	"rpkispool/internal/storeurl"
	"rpkispool/storage"
)

// serve returns a directory, and the same as read over HTTP through a fault.
func serve(t *testing.T, fault storetest.Fault) (local, web storage.Bucket) {
	t.Helper()
	root := t.TempDir()
	files := http.StripPrefix("/pub", http.FileServer(http.Dir(root)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "hunter2" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		fault(w, r, files)
	}))
	t.Cleanup(server.Close)
	web, err := storeurl.Open(t.Context(), strings.Replace(server.URL, "://", "://reader:hunter2@", 1)+"/pub/")
	wantError(t, err, nil)
	return storetest.Open(t, root), web
}

func TestWebListsAndReadsButDoesNotWrite(t *testing.T) {
	var requests atomic.Int32
	local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if requests.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			next.ServeHTTP(w, r)
		}
	})
	all := []string{"2026/03/16/SHA256", "2026/03/17/a b%20#?é", "top"}
	for _, key := range all {
		buckettest.Put(t, local, key, key)
		wantContent(t, web, key, key)
	}
	for prefix, want := range map[string][]string{"": all, "2026/03/16/": all[:1], "2025/": nil} {
		if got := buckettest.Keys(t, web, prefix); !slices.Equal(got, want) {
			t.Errorf("List(%q) = %q, want %q", prefix, got, want)
		}
	}
	if o, err := web.Stat(t.Context(), "top"); err != nil || o.Size != 3 {
		t.Errorf("Stat = %+v, %v", o, err)
	}
	_, err := web.Open(t.Context(), "absent")
	wantError(t, err, fs.ErrNotExist)
	if strings.Contains(err.Error()+web.String(), "hunter2") {
		t.Errorf("the password is in %q or %q", err, web)
	}
	wantError(t, web.Create(t.Context(), "top", body("x")), errors.ErrUnsupported)
	wantError(t, web.Delete(t.Context(), "top"), errors.ErrUnsupported)
}

func TestWebFollowsOnlyLinksIntoTheDirectory(t *testing.T) {
	pages := map[string]string{
		"/pub/index.html": `<a href="../">up</a> <a href="?C=M;O=A">sort</a> <a href="//mirror.invalid/pub/x">away</a> <a href="%2e%2e/x">up</a>
			<a href="2026/03/index.html">deep</a> <A HREF='/pub/key.pub'>absolute</A> <link href="style.css">`,
		"/pub/2026/index.html": `<a href="../index.html">up</a> <a href="./file">file</a>`,
	}
	_, web := serve(t, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		if page, ok := pages[r.URL.Path]; ok {
			w.Header().Set("Content-Type", "text/html")
			_, _ = io.WriteString(w, page)
		} else {
			w.WriteHeader(http.StatusNotFound)
		}
	})
	if keys := buckettest.Keys(t, web, ""); !slices.Equal(keys, []string{"2026/file", "key.pub"}) {
		t.Errorf("listed %q", keys)
	}
}

func TestWebWithoutDirectoryPagesDoesNotListAsEmpty(t *testing.T) {
	_, web := serve(t, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(http.StatusNotFound)
	})
	for _, prefix := range []string{"", "2026/"} {
		_, err := web.List(t.Context(), prefix)
		wantError(t, err, errors.ErrUnsupported)
	}
}

func TestWebResumesWithOrWithoutRanges(t *testing.T) {
	for _, ranges := range []bool{true, false} {
		var requests atomic.Int32
		local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if !ranges {
				r.Header.Del("Range")
			}
			cutShort(w, r, next, 1000*int(requests.Add(1)), func() {})
		})
		buckettest.Put(t, local, "key", noise(2500))
		wantContent(t, web, "key", noise(2500))
	}
}

func TestWebReadFailsIfTheFileChangesDuringABreak(t *testing.T) {
	var requests atomic.Int32
	local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		w.Header().Set("ETag", `"`+strings.Repeat("v", int(requests.Add(1)))+`"`)
		cutShort(w, r, next, 1000, func() {})
	})
	buckettest.Put(t, local, "key", noise(1500))
	_, err := buckets.ReadAll(t.Context(), web, "key")
	wantError(t, err, storage.ErrChanged)
}

func showNotice(w http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.Header().Set("Content-Type", "text/html")
	_, _ = io.WriteString(w, `<html><title>Maintenance</title><h1>Back soon</h1> <a href="/">Home</a> <a href="status.html">Our status</a></html>`)
}

func TestWebDirectoryThatIsNotListedIsAnOutageNotEmpty(t *testing.T) {
	const day = "2026/03/16/"
	for name, fault := range map[string]storetest.Fault{
		"notice": showNotice,
		"plain text": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			_, _ = io.WriteString(w, "back soon")
		},
		"403": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.WriteHeader(http.StatusForbidden)
		},
		"sent home": func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			http.Redirect(w, r, "/pub/", http.StatusFound)
		},
	} {
		local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			switch r.URL.Path {
			case "/pub/" + day:
				fault(w, r, next)
			case "/pub/" + day + "index.html":
				http.NotFound(w, r)
			default:
				next.ServeHTTP(w, r)
			}
		})
		buckettest.Put(t, local, day+"file", "x")
		for _, prefix := range []string{"", day, day + "absent/"} {
			objects, err := web.List(t.Context(), prefix)
			if err == nil || errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), day) {
				t.Errorf("%s: List(%q) = %v, %v", name, prefix, objects, err)
			}
		}
	}
	_, home := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.URL.Path == "/pub/" {
			showNotice(w, r, next)
		} else {
			http.NotFound(w, r)
		}
	})
	_, err := home.List(t.Context(), day)
	wantWords(t, err, "the URL may be wrong")
}

func TestWebKnowsTheEmptyListingsOfCommonServers(t *testing.T) {
	for _, page := range []string{
		"<pre>\n</pre>",
		`<title>Index of /pub</title><h1>Index of /pub</h1><a href="/">Parent Directory</a>`,
		`<title>Directory listing for /pub/</title><ul></ul>`,
		`<title>/pub/</title><p>0 files</p>`,
		`<title>host - /pub/</title><a href="/">[To Parent Directory]</a>`,
		`<meta name="generator" content="rpkispool"><p>No day</p>`,
	} {
		_, web := serve(t, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Content-Type", "text/html")
			_, _ = io.WriteString(w, page)
		})
		if objects, err := web.List(t.Context(), ""); err != nil || len(objects) > 0 {
			t.Errorf("%q lists as %v, %v", page, objects, err)
		}
	}
}

func TestWebNoticeIsNotTakenForAFile(t *testing.T) {
	_, down := serve(t, showNotice)
	local, careless := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		w.Header().Set("Content-Type", "text/html")
		next.ServeHTTP(w, r)
	})
	for key, content := range map[string]string{"hour.tar.zst": "\x28\xb5\x2f\xfd\x00",
		"report.json": `{"version": 1}`} {
		_, statErr := down.Stat(t.Context(), key)
		_, openErr := down.Open(t.Context(), key)
		_, _, rangeErr := readRange(t, down, key, -8, 0)
		for _, err := range []error{statErr, openErr, rangeErr} {
			wantWords(t, err, key, "a web page in place of the file")
		}
		buckettest.Put(t, local, key, content)
		wantContent(t, careless, key, content)
	}
}

func TestWebPasswordFollowsARedirectOnlyOnItsServer(t *testing.T) {
	other := listen(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "authorization: "+r.Header.Get("Authorization"))
	})
	local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		to := map[string]string{"/pub/moved": "http://" + r.Host + "/pub/key", "/pub/away": other}[r.URL.Path]
		if to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		} else {
			next.ServeHTTP(w, r)
		}
	})
	buckettest.Put(t, local, "key", "content")
	wantContent(t, web, "moved", "content")
	wantContent(t, web, "away", "authorization: ")
}

func TestWebFindsDirectoriesWhoseLinksHaveNoSlash(t *testing.T) {
	for name, c := range map[string]struct {
		strip *strings.Replacer
		keys  []string
	}{
		"in the address": {strings.NewReplacer(`/">`, `">`), []string{"2026/03/16/SHA256", "2026/7", "keys/a.pub"}},
		"anywhere":       {strings.NewReplacer(`/">`, `">`, "/</a>", "</a>"), []string{"2026/03/16/SHA256", "2026/7"}},
	} {
		local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if !strings.HasSuffix(r.URL.Path, "/") {
				next.ServeHTTP(w, r)
				return
			}
			page := httptest.NewRecorder()
			next.ServeHTTP(page, r)
			w.Header().Set("Content-Type", "text/html")
			_, _ = c.strip.WriteString(w, page.Body.String())
		})
		for _, key := range c.keys {
			buckettest.Put(t, local, key, key)
		}
		if keys := buckettest.Keys(t, web, ""); !slices.Equal(keys, c.keys) {
			t.Errorf("without a slash %s, listed %q", name, keys)
		}
	}
}

func TestWebDescribesFilesWithoutHEAD(t *testing.T) {
	for _, ranges := range []bool{true, false} {
		var heads atomic.Int32
		local, web := serve(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if !ranges {
				r.Header.Del("Range")
			}
			switch {
			case r.Method == http.MethodHead:
				heads.Add(1)
				w.WriteHeader(http.StatusMethodNotAllowed)
			case r.URL.Path == "/pub/0" && r.Header.Get("Range") != "":
				w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
			default:
				next.ServeHTTP(w, r)
			}
		})
		for _, size := range []int{2500, 1, 0} {
			key := strconv.Itoa(size)
			buckettest.Put(t, local, key, noise(size))
			if o, err := web.Stat(t.Context(), key); err != nil || o.Size != int64(size) || o.Version == "" {
				t.Errorf("a file of %d bytes is %+v, %v", size, o, err)
			}
		}
		_, err := web.Stat(t.Context(), "absent")
		wantError(t, err, fs.ErrNotExist)
		if heads.Load() != 1 {
			t.Errorf("HEAD was tried %d times", heads.Load())
		}
	}
}
