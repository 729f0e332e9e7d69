package columns

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress/zstd"
	"github.com/parquet-go/parquet-go/format"

	"rpkispool/internal/dev/testenv"
	"rpkispool/internal/limits"
)

// A row has each encoding and shape that the tables use.
type row struct {
	Plain    uint32   `parquet:"plain,plain"`
	Delta    int64    `parquet:"delta,delta"`
	Dict     int64    `parquet:"dict,dict"`
	Flag     bool     `parquet:"flag"`
	Sorted   string   `parquet:"sorted,delta"`
	Text     string   `parquet:"text"`
	Optional *int64   `parquet:"optional"`
	Names    []string `parquet:"names,list" parquet-element:",dict"`
}

var shapes = map[string]Shape{
	"plain": Numbers | Required, "delta": Numbers | Required, "dict": Numbers | Required, "flag": Numbers | Required,
	"sorted": Texts | Required, "text": Texts | Required, "optional": Numbers, "names.list.element": Texts,
}

func randomRows(seed int) []row {
	r := testenv.NewRandom(seed)
	rows := make([]row, 1+r.Size(12))
	for i := range rows {
		rows[i] = row{
			Plain: r.Uint32(), Delta: int64(r.Uint64()) >> (seed % 64), Dict: int64(r.Size(9)), Flag: r.IntN(2) == 0,
			Sorted: fmt.Sprint("prefix/", i/7, "/", r.Size(20)), Text: string(r.Noise(r.Size(5))),
		}
		if r.IntN(3) > 0 {
			rows[i].Optional = new(int64(i))
		}
		for range r.Size(4) {
			rows[i].Names = append(rows[i].Names, fmt.Sprint("node", r.Size(5)))
		}
	}
	return rows
}

func write(t testing.TB, rows []row, pageSize int) []byte {
	var file bytes.Buffer
	w := parquet.NewGenericWriter[row](&file, parquet.Compression(&zstd.Codec{}),
		parquet.DataPageVersion(1), parquet.PageBufferSize(pageSize))
	_, err := w.Write(rows)
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// read returns the rows of a file's first group.
func read(file []byte, memory int64) ([]row, error) {
	budget := limits.NewBudget(memory)
	end := max(len(file)-8, 0)
	if len(file) < 8 || int(binary.LittleEndian.Uint32(file[end:])) > end {
		return nil, errMalformed
	}
	footer, err := ParseFooter(file[end-int(binary.LittleEndian.Uint32(file[end:])):end], budget)
	if err != nil || footer.Groups() == 0 {
		return nil, err
	}
	start, stop := footer.Place(0)
	if start < 0 || start > stop || stop > int64(len(file)) {
		return nil, errMalformed
	}
	g, c := footer.Group(0, file[start:stop], budget), map[string]*Column{}
	for path, shape := range shapes {
		c[path] = &Column{}
		if err := g.Read(c[path], path, shape); err != nil {
			return nil, err
		}
	}
	rows := make([]row, g.Rows)
	for i := range rows {
		rows[i] = row{
			Plain: uint32(c["plain"].Int(i)), Delta: c["delta"].Int(i), Dict: c["dict"].Int(i), Flag: c["flag"].Int(i) == 1,
			Sorted: string(c["sorted"].Bytes(i)), Text: string(c["text"].Bytes(i)),
		}
		if from, to := c["optional"].Row(i); from < to {
			rows[i].Optional = new(c["optional"].Int(from))
		}
		names := c["names.list.element"]
		for from, to := names.Row(i); from < to; from++ {
			rows[i].Names = append(rows[i].Names, string(names.Bytes(from)))
		}
	}
	return rows, nil
}

func TestWhatTheLibraryWritesIsReadBack(t *testing.T) {
	for seed := range 100 {
		want := randomRows(seed)
		got, err := read(write(t, want, 100<<(seed%12)), 1<<30)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: the %d rows differ: %v", seed, len(want), err)
		}
	}
}

// allocated returns the bytes that reading a file allocates.
func allocated(file []byte, memory int64) (uint64, error) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := read(file, memory)
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc, err
}

func withFooter(footer string) []byte {
	return append(binary.LittleEndian.AppendUint32([]byte("PAR1"+footer), uint32(len(footer))), "PAR1"...)
}

func TestASmallFileCannotTakeMuchMemory(t *testing.T) {
	same := make([]row, 1_000_000)
	long := make([]row, 2000)
	for i := range long {
		long[i].Sorted = strings.Repeat("x", 50_000)
	}
	for name, file := range map[string][]byte{
		"a long list":     withFooter("\x15\x02\x19\xfc\xff\xff\xff\xff\x07\x00"),
		"deep structures": withFooter(strings.Repeat("\xfc", 4<<20)),
		"deep lists":      withFooter("\xf9" + strings.Repeat("\x19", 4<<20)),
		"many rows":       write(t, same, 16<<20),
		"long prefixes":   write(t, long, 16<<20),
	} {
		const memory = 8 << 20
		if took, err := allocated(file, memory); err == nil || took > 8*memory {
			t.Errorf("%s: %d bytes allocate %d, and give %v", name, len(file), took, err)
		}
	}
}

func FuzzAnyFileStaysWithinItsMemory(f *testing.F) {
	for seed := range 4 {
		rows := randomRows(seed)
		f.Add(write(f, rows[:min(len(rows), 40)], 1<<20))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		const memory = 1 << 20
		if took, _ := allocated(file, memory); took > 32*memory {
			t.Errorf("it allocates %d bytes", took)
		}
	})
}

// The fuzzer cannot get through Zstandard, so this target starts behind it.
func FuzzAnyPageGivesTheValuesThatItSays(f *testing.F) {
	f.Add([]byte("\x02\x00\x00\x00\x10\x01\x80\x01\x04\x08\x02\x02\x00\x00\x00\x00"), uint8(5), uint8(2), uint8(1), uint16(8))
	f.Add([]byte("\x03\x03\x88\xc6\xfa"), uint8(8), uint8(6), uint8(0), uint16(8))
	f.Fuzz(func(t *testing.T, page []byte, encoding, kind, levels uint8, count uint16) {
		d := decoder{
			Column: &Column{}, kind: format.Type(kind % 8), memory: limits.NewBudget(1 << 20),
			leaf: leaf{definition: int(levels % 3), repetition: int(levels % 3 / 2)},
		}
		if format.Encoding(encoding%10) == format.RLEDictionary {
			d.indexed = true
			d.distinct.numbers = make([]int64, 8)
		}
		err := d.addData(page, pageContent{Count: int32(count), Encoding: format.Encoding(encoding % 10)})
		if d.count() > int(count) || err == nil && d.definition == 0 && d.count() != int(count) {
			t.Errorf("a page of %d values gives %d", count, d.count())
		}
	})
}
