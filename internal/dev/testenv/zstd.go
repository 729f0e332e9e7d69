package testenv

import (
	"bytes"
	"io"
	"os/exec"
	"testing"

	"github.com/klauspost/compress/zstd"
)

// Unzstd decodes with klauspost's decoder, in the window that zstd allows without a flag.
func Unzstd(t testing.TB, compressed []byte) []byte {
	t.Helper()
	d, err := zstd.NewReader(bytes.NewReader(compressed), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(1<<27))
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	var plain bytes.Buffer
	if _, err := io.Copy(&plain, d); err != nil {
		t.Fatalf("klauspost's decoder: %v", err)
	}
	return plain.Bytes()
}

// DecodesTo checks a frame with klauspost's decoder, and then with the zstd program.
func DecodesTo(t *testing.T, compressed, want []byte) {
	t.Helper()
	if got := Unzstd(t, compressed); !bytes.Equal(got, want) {
		t.Fatalf("klauspost's decoder gives %d bytes that are not the %d that went in", len(got), len(want))
	}
	cmd := exec.CommandContext(t.Context(), Program(t, "zstd"), "-dcq")
	cmd.Stdin = bytes.NewReader(compressed)
	if got, err := cmd.Output(); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("zstd gives %d bytes that are not the %d that went in: %v", len(got), len(want), err)
	}
}
