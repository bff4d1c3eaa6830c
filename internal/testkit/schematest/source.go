package schematest

import (
	"context"
	"errors"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
)

const module = "github.com/paxoscp/paxoscp"

// moduleRoot is the folder of go.mod, from which .proto files name their imports.
func moduleRoot() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", errors.Join(err, errors.New("found no go.mod; run the test with go test"))
}

// source is what a package's Go files declare, which reflection cannot list.
type source struct {
	messages  []string                    // the types with a Fields method
	constants map[string]map[string]int64 // by the plain names of the type and the constant
}

func readSource(root, dir string) (source, error) {
	entries, err := os.ReadDir(filepath.Join(root, dir))
	if err != nil {
		return source{}, err
	}
	positions := token.NewFileSet()
	var files []*ast.File
	for _, entry := range entries {
		if name := entry.Name(); strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go") {
			file, err := parser.ParseFile(positions, filepath.Join(root, dir, name), nil, parser.SkipObjectResolution)
			if err != nil {
				return source{}, err
			}
			files = append(files, file)
		}
	}
	// Imports are not followed. The errors that come of it touch neither methods' names nor iota.
	checker := types.Config{IgnoreFuncBodies: true, Error: func(error) {}}
	pkg, _ := checker.Check(dir, positions, files, nil)

	s := source{constants: map[string]map[string]int64{}}
	for _, name := range pkg.Scope().Names() {
		s.add(pkg.Scope().Lookup(name))
	}
	return s, nil
}

func (s *source) add(object types.Object) {
	named, ok := object.Type().(*types.Named)
	if !ok {
		return
	}
	switch object := object.(type) {
	case *types.TypeName:
		if _, adapter := named.Underlying().(*types.Signature); adapter {
			return // a function has no fields of its own
		}
		for method := range named.Methods() {
			if method.Name() == "Fields" && method.Signature().Params().Len() == 1 && method.Signature().Results().Len() == 0 {
				s.messages = append(s.messages, object.Name())
			}
		}
	case *types.Const:
		// A private constant of a public type is a limit or the like, and no value of an enum.
		if object.Val().Kind() != constant.Int || object.Exported() != named.Obj().Exported() {
			return
		}
		enum := plain(named.Obj().Name())
		if s.constants[enum] == nil {
			s.constants[enum] = map[string]int64{}
		}
		s.constants[enum][strings.TrimPrefix(plain(object.Name()), enum)], _ = constant.Int64Val(object.Val())
	}
}

// schema is what a package's .proto files declare, apart from those that code is generated from.
type schema struct {
	messages map[string]protoreflect.MessageDescriptor // by plain name
	enums    []protoreflect.EnumDescriptor
}

func readSchema(root, dir string) (schema, error) {
	paths, err := fs.Glob(os.DirFS(root), path.Join(dir, "*.proto"))
	if err != nil {
		return schema{}, err
	}
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{root}})}
	files, err := compiler.Compile(context.Background(), paths...)
	if err != nil {
		return schema{}, err
	}
	s := schema{messages: map[string]protoreflect.MessageDescriptor{}}
	for _, file := range files {
		if options, _ := file.Options().(*descriptorpb.FileOptions); options.GetGoPackage() == "" {
			s.add(file)
		}
	}
	return s, nil
}

// scope is a file or a message.
type scope interface {
	Messages() protoreflect.MessageDescriptors
	Enums() protoreflect.EnumDescriptors
}

func (s *schema) add(from scope) {
	for i := range from.Enums().Len() {
		s.enums = append(s.enums, from.Enums().Get(i))
	}
	for i := range from.Messages().Len() {
		message := from.Messages().Get(i)
		s.messages[plain(message.Name())] = message
		s.add(message)
	}
}
