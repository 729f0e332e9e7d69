package testenv

import (
	"bytes"
	"os/exec"
	"testing"

	"github.com/klauspost/compress/zstd"
)

// Unzstd decodes with klauspost's decoder, in the window that zstd allows without a flag.
func Unzstd(t testing.TB, compressed []byte) []byte {
	t.Helper()
	return appendDecoded(t, nil, compressed)
}

func appendDecoded(t testing.TB, room, compressed []byte) []byte {
	t.Helper()
	d, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(1<<27))
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	plain, err := d.DecodeAll(compressed, room) // Unlike a stream, this need not clear a whole window.
	if err != nil {
		t.Fatalf("klauspost's decoder: %v", err)
	}
	return plain
}

// DecodesTo checks a frame with klauspost's decoder, and then with the zstd program.
func DecodesTo(t *testing.T, compressed, want []byte) {
	t.Helper()
	if got := appendDecoded(t, make([]byte, 0, len(want)), compressed); !bytes.Equal(got, want) {
		t.Fatalf("klauspost's decoder gives %d bytes that are not the %d that went in", len(got), len(want))
	}
	cmd := exec.CommandContext(t.Context(), Program(t, "zstd"), "-dcq")
	cmd.Stdin = bytes.NewReader(compressed)
	var got bytes.Buffer
	got.Grow(len(want) + bytes.MinRead)
	cmd.Stdout = &got
	if err := cmd.Run(); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Fatalf("zstd gives %d bytes that are not the %d that went in: %v", got.Len(), len(want), err)
	}
}
