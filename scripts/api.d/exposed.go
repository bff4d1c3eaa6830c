package main

import "go/types"

// typeName identifies a named type in either checkout.
type typeName struct{ path, name string }

// exposed returns the module's internal types that users can reach from its public
// packages, through aliases, exported fields and methods, arguments and results.
func (m module) exposed() map[typeName]bool {
	w := walker{module: m, seen: map[typeName]bool{}}
	for _, path := range m.public() {
		scope := m[path].Scope()
		for _, name := range scope.Names() {
			w.visitIfExported(scope.Lookup(name))
		}
	}
	internal := map[typeName]bool{}
	for name := range w.seen {
		if isInternal(name.path) {
			internal[name] = true
		}
	}
	return internal
}

// walker collects the module's named types that a type leads to.
type walker struct {
	module module
	seen   map[typeName]bool
}

func (w walker) visitIfExported(o types.Object) {
	if o.Exported() {
		w.visit(o.Type())
	}
}

func (w walker) visit(t types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		w.visitNamed(t)
	case *types.Struct:
		for field := range t.Fields() {
			// An embedded field lends its own fields, whatever its name.
			if field.Exported() || field.Embedded() {
				w.visit(field.Type())
			}
		}
	case *types.Interface:
		for method := range t.Methods() {
			w.visitIfExported(method)
		}
	case *types.Signature:
		w.visit(t.Params())
		w.visit(t.Results())
	case *types.Tuple:
		for v := range t.Variables() {
			w.visit(v.Type())
		}
	case *types.Map:
		w.visit(t.Key())
		w.visit(t.Elem())
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		w.visit(t.Elem())
	}
}

func (w walker) visitNamed(t *types.Named) {
	for argument := range t.TypeArgs().Types() {
		w.visit(argument)
	}
	pkg := t.Obj().Pkg()
	if pkg == nil || w.module[pkg.Path()] == nil {
		return // Go's own, or another module's
	}
	name := typeName{pkg.Path(), t.Obj().Name()}
	if w.seen[name] {
		return
	}
	w.seen[name] = true
	w.visit(t.Underlying())
	for method := range t.Methods() {
		w.visitIfExported(method)
	}
}
