package conventions

import (
	"cmp"
	"flag"
	"fmt"
	"go/types"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

// releasedAPI lists the features of the last release's API, one to a line.
const releasedAPI = "testdata/released-api.txt"

var release = flag.Bool("release", false, "promise today's API from now on; run this when making a release")

// apiLister writes down the features that a program can depend on.
type apiLister struct {
	lines []string
	// formerly has the released names of types that have moved since, and left an alias behind.
	formerly map[*types.TypeName]string
}

func qualified(o types.Object) string {
	if o.Pkg() == nil {
		return o.Name()
	}
	return strings.TrimPrefix(o.Pkg().Path(), module+"/") + "." + o.Name()
}

func (l *apiLister) add(words ...string) { l.lines = append(l.lines, strings.Join(words, " ")) }

// spell writes a type without its aliases and the names of its parameters, which no caller depends on.
func (l *apiLister) spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		name := cmp.Or(l.formerly[t.Obj()], qualified(t.Obj()))
		for argument := range t.TypeArgs().Types() {
			name += "[" + l.spell(argument) + "]"
		}
		return name
	case *types.Pointer:
		return "*" + l.spell(t.Elem())
	case *types.Slice:
		return "[]" + l.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), l.spell(t.Elem()))
	case *types.Map:
		return "map[" + l.spell(t.Key()) + "]" + l.spell(t.Elem())
	case *types.Chan:
		kinds := map[types.ChanDir]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}
		return kinds[t.Dir()] + l.spell(t.Elem())
	case *types.Signature:
		parameters := l.spellAll(t.Params())
		if t.Variadic() {
			parameters += "..."
		}
		return "func(" + parameters + ") (" + l.spellAll(t.Results()) + ")"
	case *types.Interface: // in one line, since a new method would break its implementations
		var methods []string
		for method := range t.Methods() {
			methods = append(methods, method.Name()+" "+l.spell(method.Type()))
		}
		return "interface{" + strings.Join(methods, "; ") + "}"
	default:
		return t.String()
	}
}

func (l *apiLister) spellAll(tuple *types.Tuple) string {
	var spelt []string
	for v := range tuple.Variables() {
		spelt = append(spelt, l.spell(v.Type()))
	}
	return strings.Join(spelt, ", ")
}

func (l *apiLister) addObject(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		l.add(qualified(o), "const", l.spell(o.Type()), "=", o.Val().ExactString())
	case *types.TypeName:
		l.add(qualified(o), "type", l.spell(o.Type()))
	case *types.Var:
		l.add(qualified(o), "var", l.spell(o.Type()))
	case *types.Func:
		l.add(qualified(o), l.spell(o.Type()))
	}
}

func (l *apiLister) addType(t types.Type) {
	name := l.spell(t)
	if types.Comparable(t) {
		l.add(name, "is comparable")
	}
	if structure, ok := t.Underlying().(*types.Struct); ok {
		l.addFields(name, structure)
	} else {
		l.add(name, "is", l.spell(t.Underlying()))
	}
	for kind, receiver := range map[string]types.Type{"value method": t, "method": types.NewPointer(t)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			if method.Obj().Exported() {
				l.add(name, kind, method.Obj().Name(), l.spell(method.Type()))
			}
		}
	}
}

func (l *apiLister) addFields(name string, structure *types.Struct) {
	for field := range structure.Fields() {
		switch {
		case field.Exported() && field.Embedded():
			l.add(name, "embeds", l.spell(field.Type()))
		case field.Exported():
			l.add(name, "field", field.Name(), l.spell(field.Type()))
		}
	}
}

// listAPI returns the features of the importable packages, and of the internal types that they use.
func listAPI(packages []*types.Package, released []string) []string {
	l := apiLister{formerly: map[*types.TypeName]string{}}
	used := reach{}
	var exported []types.Object
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if o := p.Scope().Lookup(name); o.Exported() {
				exported = append(exported, o)
				used.visit(o.Type(), name)
			}
		}
	}
	for _, o := range exported {
		target, ok := types.Unalias(o.Type()).(*types.Named)
		if ok && slices.Contains(released, qualified(o)+" type "+qualified(o)) {
			l.formerly[target.Obj()] = qualified(o)
		}
	}
	for _, o := range exported {
		l.addObject(o)
	}
	for name := range used {
		l.addType(name.Type())
	}
	slices.Sort(l.lines)
	return l.lines
}

func TestAllOfTheReleasedAPIIsStillThere(t *testing.T) {
	released := strings.Split(strings.TrimSpace(string(must.Get(os.ReadFile(releasedAPI)))), "\n")
	present := listAPI(importablePackages(t), released)
	for _, feature := range released {
		if _, found := slices.BinarySearch(present, feature); !found {
			t.Errorf("a program may depend on this, which is gone or has changed: %s", feature)
		}
	}
	if *release && !t.Failed() {
		must.Do(os.WriteFile(releasedAPI, []byte(strings.Join(present, "\n")+"\n"), 0o666))
	}
}
