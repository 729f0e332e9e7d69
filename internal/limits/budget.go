package limits

// MemoryFlag sets the memory to plan for.
const MemoryFlag = "memory"

// A Budget bounds what a command keeps in memory, by the estimates of those who keep
// it. It is not safe for concurrent use.
type Budget struct {
	limit  int64
	held   int64
	parent *Budget // set in a share
}

// NewBudget returns a Budget of so many bytes.
func NewBudget(limit int64) *Budget { return &Budget{limit: limit} }

// Share returns a Budget that draws on b, and that can be released on its own.
func (b *Budget) Share() *Budget { return &Budget{limit: b.limit, parent: b} }

// Left returns the bytes that can still be held.
func (b *Budget) Left() int64 {
	if b.parent != nil {
		return b.parent.Left()
	}
	return b.limit - b.held
}

// Fits returns an *Error if n more bytes would pass the limit.
func (b *Budget) Fits(n int) error {
	if int64(n) > b.Left() {
		return &Error{What: "what must be kept in memory", Max: b.limit, Flag: MemoryFlag}
	}
	return nil
}

// Hold accounts for n more bytes, if they fit.
func (b *Budget) Hold(n int) error {
	if err := b.Fits(n); err != nil {
		return err
	}
	b.add(int64(n))
	return nil
}

// Free gives back n bytes that were held.
func (b *Budget) Free(n int) { b.add(-int64(n)) }

// Release gives back all that is held.
func (b *Budget) Release() { b.add(-b.held) }

func (b *Budget) add(n int64) {
	for ; b != nil; b = b.parent {
		b.held += n
	}
}
