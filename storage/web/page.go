package web

import (
	"errors"
	"io"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/html"

	"rpkispool/storage/internal/remote"
)

// A page is what has been read of an HTML page.
type page struct {
	url *url.URL
	// entries has the directory's files, and its directories with a slash. The
	// value says whether a link's text is the entry's name.
	entries map[string]bool
	title   string
	marked  bool // whether it says that it is a directory's page
	hasPre  bool
	hasText bool
}

var listingTitle = regexp.MustCompile(`(?i)^(index of|directory listing|listing of|directory:) |^(\S+ - )?/(\S*/)?$`)

// isListing tells a directory's page from a notice of maintenance, a login form
// or somebody's home page, which would all read as an empty directory.
func (p *page) isListing() bool {
	named := 0
	for _, byName := range p.entries {
		if byName {
			named++
		}
	}
	bare := p.hasPre && !p.hasText // Go's file server shows an empty directory so.
	return p.marked || listingTitle.MatchString(p.title) || bare || named > 0 && 2*named >= len(p.entries)
}

func parsePage(r io.Reader, at *url.URL) (*page, error) {
	p := &page{url: at, entries: map[string]bool{}}
	var element, entry string // those that the next text lies in
	for tokens := html.NewTokenizer(r); ; {
		switch tokens.Next() {
		case html.ErrorToken:
			if err := tokens.Err(); !errors.Is(err, io.EOF) {
				return nil, remote.Plain(err)
			}
			return p, nil
		case html.StartTagToken, html.SelfClosingTagToken:
			token := tokens.Token()
			element = token.Data
			if element == "a" {
				entry = p.link(attribute(token, "href"))
			}
			p.hasPre = p.hasPre || element == "pre"
			isGenerator := element == "meta" && attribute(token, "name") == "generator"
			p.marked = p.marked || isGenerator && attribute(token, "content") == "rpkispool"
		case html.EndTagToken:
			element = ""
			if tokens.Token().Data == "a" {
				entry = ""
			}
		case html.TextToken:
			p.text(strings.TrimSpace(tokens.Token().Data), element, entry)
		}
	}
}

func (p *page) text(text, element, entry string) {
	p.hasText = p.hasText || text != ""
	if p.title == "" && (element == "title" || element == "h1") {
		p.title = text
	}
	if entry == "" || strings.TrimSuffix(text, "/") != strings.TrimSuffix(entry, "/") {
		return
	}
	// OpenBSD's httpd has had a directory's slash only in the link's text.
	if text == entry+"/" {
		delete(p.entries, entry)
		entry = text
	}
	p.entries[entry] = true
}

func attribute(token html.Token, name string) string {
	for _, a := range token.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

// link enters and returns the entry of the directory that href leads into, or "".
func (p *page) link(href string) string {
	p.marked = p.marked || href == ".." || href == "../" || href == "../"+indexName
	target, err := p.url.Parse(href)
	if err != nil || target.Host != p.url.Host {
		return ""
	}
	rest, ok := strings.CutPrefix(target.Path, p.url.Path[:strings.LastIndexByte(p.url.Path, '/')+1])
	name, _, isDir := strings.Cut(rest, "/")
	if !ok || name == "" || name == "." || name == ".." || name == indexName {
		return ""
	}
	if isDir {
		name += "/"
	}
	if _, known := p.entries[name]; !known {
		p.entries[name] = false
	}
	return name
}
