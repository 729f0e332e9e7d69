package signify

import (
	"bytes"
	"encoding/base64"
	"os"
	"strings"
	"testing"

	"rpkispool/internal/dev/testenv"
)

var message = []byte("SHA256 (file) = 00\n")

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// makeKeys leaves a.sec, a.pub, b.sec and b.pub in a new working directory.
func makeKeys(t *testing.T) (signify string) {
	signify = testenv.Program(t, "signify-openbsd", "signify")
	t.Chdir(t.TempDir())
	for _, name := range []string{"a", "b"} {
		testenv.Run(t, signify, "-G", "-n", "-p", name+".pub", "-s", name+".sec")
	}
	return signify
}

func TestSignatureIsTheOneSignifyMakes(t *testing.T) {
	signify := makeKeys(t)
	check(t, os.WriteFile("message", message, 0o600))
	want := testenv.Run(t, signify, "-S", "-e", "-s", "a.sec", "-m", "message", "-x", "-")
	file, err := os.ReadFile("a.sec")
	check(t, err)
	for _, saved := range []string{
		string(file),
		strings.TrimSpace(string(file)),
		"\ufeff" + strings.ReplaceAll(string(file), "\n", " \r\n"),
	} {
		check(t, os.WriteFile("a.sec", []byte(saved), 0o600))
		key, err := ReadSecretKey("a.sec")
		check(t, err)
		if got := key.Sign(message); !bytes.Equal(got, want) {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	}
}

func TestVerifyAcceptsOnlyTheKeysOwnSignatureOfTheMessage(t *testing.T) {
	signify := makeKeys(t)
	check(t, os.WriteFile("message", message, 0o600))
	embedded := testenv.Run(t, signify, "-S", "-e", "-s", "a.sec", "-m", "message", "-x", "-")
	detached := testenv.Run(t, signify, "-S", "-s", "a.sec", "-m", "message", "-x", "-")
	a, err := ReadPublicKey("a.pub")
	check(t, err)
	b, err := ReadPublicKey("b.pub")
	check(t, err)
	for _, signature := range [][]byte{embedded, detached} {
		check(t, a.Verify(signature, message))
		if a.Verify(signature, message[1:]) == nil || b.Verify(signature, message) == nil || a.Verify(signature[:60], message) == nil {
			t.Errorf("another message, another key or a part of it passes for\n%s", signature)
		}
	}
}

func TestUnusableSecretKeyIsExplainedAndNotQuoted(t *testing.T) {
	makeKeys(t)
	file, err := os.ReadFile("a.sec")
	check(t, err)
	flip := func(name string, at int) string {
		payload, _, _ := decode(file)
		payload[at] ^= 1
		check(t, os.WriteFile(name, []byte(commentPrefix+"\n"+base64.StdEncoding.EncodeToString(payload)), 0o600))
		return name
	}
	line := strings.Split(string(file), "\n")[1]
	check(t, os.WriteFile("bare", []byte(line), 0o600))
	check(t, os.WriteFile("cut", file[:len(file)-21], 0o600))
	for name, want := range map[string]string{
		"a.pub": "public key", flip("locked", 7): "passphrase", flip("rotten", 50): "checksum", "bare": "no signify file", "cut": "no signify secret key",
	} {
		if _, err := ReadSecretKey(name); err == nil || !strings.Contains(err.Error(), name+": ") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), line[60:80]) {
			t.Errorf("%s: got error %v, want %q", name, err, want)
		}
	}
}
