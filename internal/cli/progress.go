package cli

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
)

const (
	drawEvery = 200 * time.Millisecond
	logEvery  = 10 * time.Second
	barWidth  = 24
)

// Progress shows long work: as a bar on a terminal, and as a log line every ten
// seconds elsewhere. Work that ends sooner shows nothing.
type Progress struct {
	console *console
	stop    func()

	mu          sync.Mutex
	day         time.Time
	steps       []string
	stage       string
	done, total int64
}

// StartProgress starts the display. The caller must call Stop.
func StartProgress(cmd *cobra.Command) *Progress {
	p := &Progress{console: consoleOf(cmd)}
	every, show := logEvery, p.log
	if p.console.terminal != nil && p.console.format != "json" {
		every = drawEvery
		show = p.draw
	}
	quit := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				show()
			case <-quit:
				return
			}
		}
	})
	p.stop = sync.OnceFunc(func() {
		close(quit)
		wg.Wait()
		p.Clear()
	})
	return p
}

// Begin names the day that the next updates are of, and its stages in their order.
func (p *Progress) Begin(day time.Time, steps ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.day = day
	p.steps = steps
}

// Update records the stage under way and its bytes; total is 0 if unknown. It
// is cheap, and safe for concurrent use.
func (p *Progress) Update(stage string, done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stage = stage
	p.done = done
	p.total = total
}

// place returns the day and the step, such as "2026-03-16" and "3/6". Either may be empty.
func (p *Progress) place() (day, step string) {
	if !p.day.IsZero() {
		day = p.day.Format(time.DateOnly)
	}
	if i := slices.Index(p.steps, p.stage); i >= 0 {
		step = fmt.Sprintf("%d/%d", i+1, len(p.steps))
	}
	return day, step
}

// Clear shows nothing until the next Update. Call it before writing to stdout.
func (p *Progress) Clear() {
	p.Update("", 0, 0)
	if p.console.terminal != nil {
		p.draw()
	}
}

// Stop ends the display. It may be called more than once.
func (p *Progress) Stop() { p.stop() }

func (p *Progress) log() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stage == "" {
		return
	}
	log := p.console.logger()
	day, step := p.place()
	if day != "" {
		log = log.With("day", day)
	}
	if step != "" {
		log = log.With("step", step)
	}
	log.Info("working", "stage", p.stage, "bytes", p.done, "total", p.total)
}

func (p *Progress) draw() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.console.draw(bar(p.label(), p.done, p.total))
}

func (p *Progress) label() string {
	if p.stage == "" {
		return ""
	}
	day, step := p.place()
	return strings.Join(strings.Fields(day+" "+step+" "+p.stage), " ")
}

func bar(stage string, done, total int64) string {
	switch {
	case stage == "":
		return ""
	case total <= 0:
		return stage + " " + Size(done)
	}
	share := min(max(float64(done)/float64(total), 0), 1)
	filled := strings.Repeat("=", int(share*barWidth))
	return fmt.Sprintf("%s [%-*s] %3.0f%% of %s", stage, barWidth, filled, 100*share, Size(total))
}

// Size returns a number of bytes for people, such as "1.2 GB".
func Size(n int64) string { return humanize.Bytes(uint64(max(n, 0))) }

// Count returns a number with its noun, such as "1 day" or "2 days".
func Count(n int, noun string) string { return english.Plural(n, noun, "") }
