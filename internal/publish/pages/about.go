package pages

import (
	"bytes"
	"cmp"
	"context"
	"html"
	"maps"
	"regexp"
	"slices"
	"strings"

	"rpkispool/internal/buckets"
	"rpkispool/internal/format/layout"
	"rpkispool/internal/publish/memo"
)

// About is what the operator tells a mirror's readers. Any of it may be empty.
type About = memo.About

// None stands for a setting that is to be removed. An empty one keeps what the mirror has.
const None = "-"

// settleAbout returns the settings that the mirror has from now on. The memo has those of
// the last run. Without one, the pages themselves tell.
func (s *site) settleAbout(ctx context.Context) (About, error) {
	kept, ok := s.opts.Memo.About()
	if !ok {
		var err error
		kept, err = s.readAbout(ctx)
		if err != nil {
			return About{}, err
		}
	}
	pick := func(given, kept string) string {
		if given == None {
			return ""
		}
		return cmp.Or(given, kept)
	}
	given := s.opts.About
	about := About{
		Name:       pick(given.Name, kept.Name),
		Contact:    pick(given.Contact, kept.Contact),
		Licence:    pick(given.Licence, kept.Licence),
		ProgramURL: pick(given.ProgramURL, kept.ProgramURL),
		URL:        strings.TrimSuffix(pick(given.URL, kept.URL), "/"),
	}
	s.opts.Memo.SetAbout(about)
	return about, nil
}

// readAbout reads the top page, or if that is not a whole one of ours, the newest others.
func (s *site) readAbout(ctx context.Context) (About, error) {
	const maxPages = 4
	dirs := slices.Sorted(maps.Keys(s.pages))
	slices.Reverse(dirs)
	if _, ok := s.pages[""]; ok {
		dirs = slices.Insert(dirs[:len(dirs)-1], 0, "")
	}
	for _, dir := range dirs[:min(len(dirs), maxPages)] {
		page, err := buckets.ReadAll(ctx, s.bucket, dir+layout.PageName)
		if err != nil {
			return About{}, err
		}
		if layout.IsOurPage(page) && bytes.Contains(page, []byte("</footer>")) {
			return parseAbout(string(page)), nil
		}
	}
	return About{}, nil
}

// These match the pages of every release.
var (
	nameOnPage    = regexp.MustCompile(`<p class="owner">([^<]*)</p>`)
	contactOnPage = regexp.MustCompile(`<p>Contact: (?:<a [^>]*>)?([^<]*)`)
	licenceOnPage = regexp.MustCompile(`<p>Licence of the data: (?:<a [^>]*>)?([^<]*)`)
	programOnPage = regexp.MustCompile(`<a href="([^"]*)">Get the <code>`)
	urlOnPage     = regexp.MustCompile(`rpkispool verify --from (.*?) --date `)
)

func parseAbout(page string) About {
	find := func(pattern *regexp.Regexp) string {
		if m := pattern.FindStringSubmatch(page); m != nil {
			return html.UnescapeString(m[1])
		}
		return ""
	}
	about := About{
		Name:       find(nameOnPage),
		Contact:    find(contactOnPage),
		Licence:    find(licenceOnPage),
		ProgramURL: find(programOnPage),
	}
	if address := unquote(find(urlOnPage)); address != unknownURL {
		about.URL = address
	}
	return about
}

// unquote undoes quote.
func unquote(word string) string {
	if !strings.HasPrefix(word, "'") {
		return word
	}
	return strings.ReplaceAll(strings.TrimSuffix(word[1:], "'"), `'\''`, "'")
}
