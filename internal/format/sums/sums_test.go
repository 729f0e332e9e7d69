package sums

import (
	"maps"
	"strings"
	"testing"
)

func TestParseReadsWhatTheCommonToolsWrite(t *testing.T) {
	const empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	for _, file := range []string{
		Line("a.tar.zst", Of(nil)),
		empty + "  a.tar.zst",
		empty + " *./2026/a.tar.zst\n",
		"SHA2-256(a.tar.zst)= " + empty + "\n",
		"untrusted comment: x\nSHA256 (a.tar.zst) = 47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=\n",
		"\ufeff" + strings.ToUpper(empty) + "  a.tar.zst\r\n\r\nd41d8cd98f00b204e9800998ecf8427e  md5\r\n",
	} {
		if got := Parse([]byte(file)); !maps.Equal(got, map[string]string{"a.tar.zst": empty}) {
			t.Errorf("Parse(%q) = %v", file, got)
		}
	}
}
