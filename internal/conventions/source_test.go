package conventions

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

const top = "../.."

// libraryFolders hold what other programs can import, and all that it uses.
var libraryFolders = []string{"client", "internal", "multicast", "protocol", "torrent", "tracker", "units", "uplink"}

// inspect calls visit for each node of each Go file under a folder of the module, with its place.
func inspect(folder string, visit func(node ast.Node, at token.Position)) {
	files := token.NewFileSet()
	must.Do(filepath.WalkDir(filepath.Join(top, folder), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		for node := range ast.Preorder(must.Get(parser.ParseFile(files, path, nil, parser.SkipObjectResolution))) {
			visit(node, files.Position(node.Pos()))
		}
		return nil
	}))
}

// hidesAStep reports whether an if or a switch has an initialiser that does more than declare what is tested.
func hidesAStep(node ast.Node) bool {
	var initialiser ast.Stmt
	var tests []ast.Expr
	switch s := node.(type) {
	case *ast.IfStmt:
		initialiser = s.Init
		tests = append(tests, s.Cond)
	case *ast.SwitchStmt:
		initialiser = s.Init
		if s.Tag != nil {
			tests = append(tests, s.Tag)
		}
		for _, clause := range s.Body.List {
			tests = append(tests, clause.(*ast.CaseClause).List...)
		}
	}
	if initialiser == nil {
		return false
	}
	declaration, ok := initialiser.(*ast.AssignStmt)
	if !ok || declaration.Tok != token.DEFINE || len(declaration.Rhs) > 1 && !allNamed(declaration.Lhs, tests) {
		return true
	}
	return !slices.ContainsFunc(declaration.Lhs, func(name ast.Expr) bool { return named(name, tests) })
}

func allNamed(names, tests []ast.Expr) bool {
	return !slices.ContainsFunc(names, func(name ast.Expr) bool { return !named(name, tests) })
}

// named reports whether any of the tests mentions a variable.
func named(variable ast.Expr, tests []ast.Expr) bool {
	for _, test := range tests {
		for node := range ast.Preorder(test) {
			if name, ok := node.(*ast.Ident); ok && name.Name == variable.(*ast.Ident).Name {
				return true
			}
		}
	}
	return false
}

func TestWhatCountsAsAHiddenStep(t *testing.T) {
	for statement, hidden := range map[string]bool{
		"if ok {}":                              false,
		"if err := f(); err != nil {}":          false,
		"if v, ok := m[k]; ok {}":               false,
		"if got, want := f(), 1; got < want {}": false,
		"switch n := f(); { case n > 0: }":      false,
		"if mu.Lock(); ok {}":                   true,
		"if n++; n > 0 {}":                      true,
		"if a.b = f(); a.b > 0 {}":              true,
		"if v := f(); ok {}":                    true,
		"if a, b := f(), g(); a {}":             true,
		"switch n = f(); n {}":                  true,
	} {
		function := must.Get(parser.ParseExpr("func() {" + statement + "}")).(*ast.FuncLit)
		if hidesAStep(function.Body.List[0]) != hidden {
			t.Errorf("%q: hidden should be %v", statement, hidden)
		}
	}
}

func TestAnInitialiserOnlyDeclaresWhatIsTested(t *testing.T) {
	inspect(".", func(node ast.Node, at token.Position) {
		if hidesAStep(node) {
			t.Errorf("%s: put the initialiser on a line of its own", at)
		}
	})
}

var flagName = regexp.MustCompile(`(^"|[ (])--[a-z]|'sattorrent [a-z]`)

// A program that embeds the library has flags and commands of its own, or none.
func TestTheLibraryNamesNoFlagOrCommand(t *testing.T) {
	for _, folder := range libraryFolders {
		inspect(folder, func(node ast.Node, at token.Position) {
			// Tests run other programs, with their flags.
			exempt := strings.HasSuffix(at.Filename, "_test.go") || strings.Contains(at.Filename, "internal/test")
			if text, ok := node.(*ast.BasicLit); ok && !exempt && flagName.MatchString(text.Value) {
				t.Errorf("%s: %s names a flag or a command, which is for cmd to add", at, text.Value)
			}
		})
	}
}
