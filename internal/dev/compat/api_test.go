package compat

import (
	"fmt"
	"go/ast"
	"go/format"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"

	"rpkispool/internal/dev/testenv"
)

// The listing is a Go file for each package, without bodies. apidiff's own export
// data would do, but it is binary and tied to a Go release.
const separator = "\n-- "

func TestReleasedAPIStillCompiles(t *testing.T) {
	compiled, current := loadAPI(t)
	listing := released(t, "api.txt", list(t, current))
	for _, change := range breaks(t, listing, compiled, current) {
		t.Error(change)
	}
}

func TestNoticesABrokenAPI(t *testing.T) {
	compiled, current := loadAPI(t)
	for want, edit := range map[string][2]string{
		"Earlier: removed":      {"func LastDue(", "func Earlier("},
		"LastDue: changed":      {"grace time.Duration", "grace int"},
		"Bucket.Delete: added":  {"Delete(ctx context.Context, key string) error\n", ""},
		"rpkispool/old: remove": {"-- rpkispool/sortorder --", "-- rpkispool/old --"},
	} {
		listing := strings.Replace(list(t, current), edit[0], edit[1], 1)
		if found := strings.Join(breaks(t, listing, compiled, current), "\n"); !strings.Contains(found, want) {
			t.Errorf("found %q, want %q", found, want)
		}
	}
}

// loadAPI returns an importer for all that the module uses, and its exported packages.
func loadAPI(t *testing.T) (types.Importer, []*types.Package) {
	const template = `{{.ImportPath}} {{.Name}} {{.Export}}`
	var paths []string
	files := map[string]string{}
	listed := testenv.Run(t, "go", "list", "-C", testenv.Root(t), "-export", "-deps", "-f", template, "./...")
	for line := range strings.Lines(string(listed)) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 3)
		path := fields[0]
		files[path] = fields[2]
		if strings.HasPrefix(path, "rpkispool/") && fields[1] != "main" && !strings.Contains(path, "/internal/") {
			paths = append(paths, path)
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[path])
	})
	var packages []*types.Package
	for _, path := range paths { // each after those that it imports
		p, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		packages = append(packages, p)
	}
	return compiled, packages
}

func list(t *testing.T, packages []*types.Package) string {
	var listing strings.Builder
	for _, p := range packages {
		imports := map[string]bool{}
		var head, body strings.Builder
		for _, name := range p.Scope().Names() {
			if token.IsExported(name) {
				declare(&body, p.Scope().Lookup(name), func(other *types.Package) string {
					if other == p {
						return ""
					}
					imports[other.Path()] = true
					return other.Name()
				})
			}
		}
		for _, path := range slices.Sorted(maps.Keys(imports)) {
			fmt.Fprintf(&head, "import %q\n", path)
		}
		source, err := format.Source(fmt.Appendf(nil, "package %s\n%s%s", p.Name(), &head, &body))
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(&listing, "%s%s --\n%s", separator, p.Path(), source)
	}
	return listing.String()
}

func declare(w io.Writer, o types.Object, q types.Qualifier) {
	switch o := o.(type) {
	case *types.Const:
		fmt.Fprintf(w, "%s = %s\n", strings.Split(types.ObjectString(o, q), " untyped ")[0], o.Val().ExactString())
	case *types.TypeName:
		fmt.Fprintf(w, "type %s %s\n", o.Name(), exportedPart(o.Type().Underlying(), q))
		for m := range o.Type().(*types.Named).Methods() {
			if s := m.Signature(); m.Exported() {
				fmt.Fprintf(w, "func (%s) %s%s\n", types.TypeString(s.Recv().Type(), q),
					m.Name(), strings.TrimPrefix(types.TypeString(s, q), "func"))
			}
		}
	case *types.Func:
		body := ""
		if o.Signature().TypeParams().Len() > 0 {
			body = " {}" // A generic function must have one.
		}
		fmt.Fprintln(w, types.ObjectString(o, q)+body)
	default:
		fmt.Fprintln(w, types.ObjectString(o, q))
	}
}

// exportedPart keeps of a struct's private fields only that they prevent comparing it.
func exportedPart(typ types.Type, q types.Qualifier) string {
	switch s := typ.(type) {
	case *types.Interface:
		return strings.NewReplacer("{", "{\n", "}", "\n}").Replace(types.TypeString(s, q))
	case *types.Struct:
		var fields, private string
		for f := range s.Fields() {
			if f.Exported() {
				fields += f.Name() + " " + types.TypeString(f.Type(), q) + "\n"
			} else if !types.Comparable(f.Type()) {
				private = "_ func()\n"
			}
		}
		return "struct {\n" + fields + private + "}"
	}
	return types.TypeString(typ, q)
}

// A listedFirst imports the packages of a listing from there.
type listedFirst struct {
	listed map[string]*types.Package
	types.Importer
}

func (l listedFirst) Import(path string) (*types.Package, error) {
	if p := l.listed[path]; p != nil {
		return p, nil
	}
	return l.Importer.Import(path)
}

// breaks returns apidiff's incompatible changes from a listing to the current packages.
func breaks(t *testing.T, listing string, compiled types.Importer, current []*types.Package) (found []string) {
	old, fset := &apidiff.Module{Path: "rpkispool"}, token.NewFileSet()
	imports := listedFirst{map[string]*types.Package{}, compiled}
	for _, section := range strings.Split(listing, separator)[1:] {
		path, source, _ := strings.Cut(section, " --\n")
		file, err := parser.ParseFile(fset, path, source, 0)
		if err == nil {
			config := types.Config{Importer: imports, IgnoreFuncBodies: true}
			imports.listed[path], err = config.Check(path, fset, []*ast.File{file}, nil)
		}
		if err != nil {
			t.Fatal(err)
		}
		old.Packages = append(old.Packages, imports.listed[path])
	}
	for _, change := range apidiff.ModuleChanges(old, &apidiff.Module{Path: "rpkispool", Packages: current}).Changes {
		if !change.Compatible {
			found = append(found, change.Message)
		}
	}
	return found
}
