package conventions

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

const module = "github.com/sattorrent/sattorrent"

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// importablePackages loads those of the module's packages that another module can import.
func importablePackages(t *testing.T) (packages []*types.Package) {
	list := exec.CommandContext(t.Context(), "go", "list", "-export", "-deps", "-f", "{{.ImportPath}}={{.Export}}")
	for _, top := range libraryFolders {
		list.Args = append(list.Args, module+"/"+top+"/...")
	}
	list.Stderr = t.Output()
	exports := map[string]string{}
	for line := range strings.Lines(string(must.Get(list.Output()))) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), "=")
		exports[path] = file
	}
	loader := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	for _, path := range slices.Sorted(maps.Keys(exports)) {
		if strings.HasPrefix(path, module) && !isInternal(path) {
			packages = append(packages, must.Get(loader.Import(path)))
		}
	}
	return packages
}

// reach collects the module's types that an outside program can come across.
type reach map[*types.TypeName]string // to the exported name through which each was first met

func (r reach) visit(t types.Type, via string) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		r.visitNamed(t, via)
	case *types.Map:
		r.visit(t.Key(), via)
		r.visit(t.Elem(), via)
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		r.visit(t.Elem(), via)
	case *types.Signature:
		for v := range t.Params().Variables() {
			r.visit(v.Type(), via)
		}
		for v := range t.Results().Variables() {
			r.visit(v.Type(), via)
		}
	case *types.Struct:
		for field := range t.Fields() {
			r.visitIfExported(field, via)
		}
	case *types.Interface:
		for method := range t.Methods() {
			r.visitIfExported(method, via)
		}
	}
}

func (r reach) visitNamed(t *types.Named, via string) {
	for argument := range t.TypeArgs().Types() {
		r.visit(argument, via)
	}
	name := t.Obj()
	if r[name] != "" || name.Pkg() == nil || !strings.HasPrefix(name.Pkg().Path(), module) {
		return
	}
	r[name] = via
	r.visit(t.Underlying(), via)
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		r.visitIfExported(method.Obj(), via)
	}
}

func (r reach) visitIfExported(o types.Object, via string) {
	if o.Exported() {
		r.visit(o.Type(), via)
	}
}

func TestEveryTypeThatTheAPIUsesCanBeNamedFromOutside(t *testing.T) {
	used := reach{}
	aliased := map[*types.TypeName]bool{}
	for _, p := range importablePackages(t) {
		for _, name := range p.Scope().Names() {
			o := p.Scope().Lookup(name)
			used.visitIfExported(o, p.Name()+"."+name)
			if _, isType := o.(*types.TypeName); !isType || !o.Exported() {
				continue
			}
			if target, ok := types.Unalias(o.Type()).(*types.Named); ok {
				aliased[target.Obj()] = true
			}
		}
	}
	if len(used) < 100 {
		t.Fatalf("only %d types were found, so the search is broken", len(used))
	}
	for name, via := range used {
		if isInternal(name.Pkg().Path()) && name.Exported() && !aliased[name] {
			t.Errorf("%s.%s, which %s uses, has no alias in an importable package", name.Pkg().Name(), name.Name(), via)
		}
	}
}
