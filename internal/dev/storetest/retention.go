package storetest

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// RetainingGCS is GCS for a bucket with a retention policy.
func RetainingGCS(t testing.TB) *Server {
	t.Helper()
	const objects = "/storage/v1/b/" + Bucket + "/o/"
	s := GCS(t)
	return s.Behind(t, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		name := r.URL.Query().Get("name")
		if r.Method == http.MethodDelete {
			name = strings.TrimPrefix(r.URL.Path, objects)
		}
		if name == "" || !exists(s.Endpoint+objects+url.PathEscape(name)) {
			next.ServeHTTP(w, r)
			return
		}
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, `{"error": {"code": 403, "message": "The object is under the bucket's retention policy.", "errors": [{"reason": "retentionPolicyNotMet"}]}}`)
	})
}

func exists(address string) bool {
	resp, err := http.Get(address)
	if err != nil {
		return false
	}
	_ = resp.Body.Close()
	return resp.StatusCode == http.StatusOK
}
