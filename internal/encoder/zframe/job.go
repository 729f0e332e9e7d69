package zframe

import "rpkispool/internal/scratch/buffers"

const (
	// jobBytes is the number of fresh and recalled bytes in a job.
	jobBytes = 8 << 20
	// jobHistory bytes of the jobs before can be matched too: about the distinct
	// bytes in a window of the initstate. A manifest and its files, which share
	// their names, can lie that far apart.
	jobHistory = maxIndexed - jobBytes
	// jobSpan and jobSteps end a job that is nearly all copies.
	jobSpan  = 1 << 30
	jobSteps = 1 << 18
	// minParsed is the length of the shortest gap between copies worth a search.
	minParsed = 8
)

// A piece is a stretch of the stream that a job holds.
type piece struct {
	start, end int32 // offsets in the job's data
	pos        int64 // the offset in the stream
}

// A step is the next part of the stream: a piece to parse, or bytes to take as
// literals, and then a copy. Any of them may be absent.
type step struct {
	piece            int32 // -1 if there is none
	literals         uint32
	length, distance uint32
}

// A job is a part of the stream that is encoded on its own.
type job struct {
	data     []byte
	pieces   []piece // all of data: first the history, then the job's own
	history  int     // bytes
	open     bool    // The last piece is then fresh and still growing.
	steps    []step
	literals []byte
	span     int
	out      []byte
}

// reserve gives a job that has grown to a fair size all the room that it can need.
func (j *job) reserve(more int) {
	if n := len(j.data) + more; n > cap(j.data) && n > jobBytes/8 {
		j.data = append(buffers.Make[byte](0, max(n, maxIndexed)), j.data...)
	}
}

func (j *job) room() int { return jobBytes - (len(j.data) - j.history) }

func (j *job) full() bool { return j.room() <= 0 || j.span >= jobSpan || len(j.steps) >= jobSteps }

func (j *job) addPiece(pos int64, p []byte) {
	j.pieces = append(j.pieces, piece{int32(len(j.data)), int32(len(j.data) + len(p)), pos})
	j.reserve(len(p))
	j.data = append(j.data, p...)
}

func (j *job) addFresh(pos int64, p []byte) {
	if !j.open {
		j.addPiece(pos, p)
		j.open = true
		return
	}
	j.reserve(len(p))
	j.data = append(j.data, p...)
	j.pieces[len(j.pieces)-1].end = int32(len(j.data))
}

func (j *job) addContext(pos int64, p []byte) {
	j.closeFresh()
	j.addPiece(pos, p)
}

func (j *job) addCopy(length, distance int) {
	if j.open {
		j.closeFresh()
	} else {
		j.steps = append(j.steps, step{piece: -1})
	}
	last := &j.steps[len(j.steps)-1]
	last.length = uint32(length)
	last.distance = uint32(distance)
	j.span += length
}

// closeFresh makes a step of the piece that is growing, if there is one.
func (j *job) closeFresh() {
	if !j.open {
		return
	}
	j.open = false
	last := len(j.pieces) - 1
	p := j.pieces[last]
	if p.end-p.start >= minParsed {
		j.steps = append(j.steps, step{piece: int32(last)})
		return
	}
	j.steps = append(j.steps, step{piece: -1, literals: uint32(p.end - p.start)})
	j.literals = append(j.literals, j.data[p.start:]...)
	j.data = j.data[:p.start]
	j.pieces = j.pieces[:last]
}

// follow empties j, and gives it the end of the job before as its history.
func (j *job) follow(before *job) {
	*j = job{data: j.data[:0], pieces: j.pieces[:0], steps: j.steps[:0], literals: j.literals[:0], out: j.out}
	from := int32(max(0, len(before.data)-jobHistory))
	for _, p := range before.pieces {
		if start := max(p.start, from); start < p.end {
			j.addPiece(p.pos+int64(start-p.start), before.data[start:p.end])
		}
	}
	j.history = len(j.data)
}
