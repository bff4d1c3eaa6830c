package main

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"slices"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/pluginpb"
)

// module is what each go_package begins with. The rest is the folder for its code.
const module = "github.com/paxoscp/paxoscp"

// generate returns the Go code for those schemas that have a go_package. The
// others describe types that are written by hand, and only have to compile.
func generate(schemas files) (files, error) {
	compiler := protocompile.Compiler{
		Resolver:       protocompile.WithStandardImports(schemas),
		SourceInfoMode: protocompile.SourceInfoStandard, // so that comments reach the code
	}
	compiled, err := compiler.Compile(context.Background(), slices.Sorted(maps.Keys(schemas))...)
	if err != nil {
		return nil, err
	}
	request := &pluginpb.CodeGeneratorRequest{Parameter: new("module=" + module)}
	for _, file := range compiled {
		if options, _ := file.Options().(*descriptorpb.FileOptions); options.GetGoPackage() != "" {
			request.FileToGenerate = append(request.FileToGenerate, file.Path())
			include(request, file)
		}
	}
	return runPlugin("protoc-gen-go", request)
}

// FindFileByPath implements [protocompile.Resolver].
func (f files) FindFileByPath(path string) (protocompile.SearchResult, error) {
	source, found := f[path]
	if !found {
		return protocompile.SearchResult{}, fmt.Errorf("%s: %w; an import is a path from the module's root", path, fs.ErrNotExist)
	}
	return protocompile.SearchResult{Source: bytes.NewReader(source)}, nil
}

// include adds a file to the request once, after all that it imports, as plugins expect.
func include(request *pluginpb.CodeGeneratorRequest, file protoreflect.FileDescriptor) {
	if slices.ContainsFunc(request.ProtoFile, func(f *descriptorpb.FileDescriptorProto) bool { return f.GetName() == file.Path() }) {
		return
	}
	for i := range file.Imports().Len() {
		include(request, file.Imports().Get(i))
	}
	request.ProtoFile = append(request.ProtoFile, protodesc.ToFileDescriptorProto(file))
}

// runPlugin runs one of the tools of go.mod as a protoc plugin.
func runPlugin(tool string, request *pluginpb.CodeGeneratorRequest) (files, error) {
	input, err := proto.Marshal(request)
	if err != nil {
		return nil, err
	}
	plugin := exec.Command("go", "tool", tool)
	plugin.Stdin = bytes.NewReader(input)
	plugin.Stderr = os.Stderr
	output, err := plugin.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", tool, err)
	}
	var response pluginpb.CodeGeneratorResponse
	if err := proto.Unmarshal(output, &response); err != nil {
		return nil, fmt.Errorf("%s: %w", tool, err)
	}
	if response.Error != nil {
		return nil, fmt.Errorf("%s: %s", tool, response.GetError())
	}
	code := files{}
	for _, file := range response.File {
		code[file.GetName()] = []byte(file.GetContent())
	}
	return code, nil
}
