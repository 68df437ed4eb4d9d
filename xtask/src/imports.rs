//! Import cycles between the modules of a crate.
//!
//! A module imports another if it names an item that the other defines. A re-export (`pub use`) is no import:
//! it is followed to the definition. Modules for tests are left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::Visit;
use syn::{Item, ItemMod, ItemUse, UseTree, Visibility};

use crate::Result;

/// A path such as `crate::mesh::Cell`, by its segments. A module is known by its path below the root.
type Segments = Vec<String>;

/// For each module, the modules that it imports.
type Graph = BTreeMap<Segments, BTreeSet<Segments>>;

/// What one module says of others.
#[derive(Default)]
struct Module {
    /// The names that `use` brings in, and the paths that they stand for.
    aliases: BTreeMap<String, Segments>,
    /// The paths in its code and in its private `use` items.
    mentions: Vec<Segments>,
}

/// The modules of a crate.
#[derive(Default)]
pub struct Modules(BTreeMap<Segments, Module>);

impl Modules {
    /// Reads the crate whose root is the file `root`, with `read` to give the text of a file.
    pub fn read(root: &Path, read: &dyn Fn(&Path) -> Option<String>) -> Result<Self> {
        let text = read(root).ok_or_else(|| format!("cannot read {}", root.display()))?;
        let mut modules = Self::default();
        modules.add(Vec::new(), &syn::parse_file(&text)?.items, root.parent().unwrap_or(root), read)?;
        Ok(modules)
    }

    /// Adds the module at `path`, and its children, whose files are in `folder`.
    fn add(
        &mut self,
        path: Segments,
        items: &[Item],
        folder: &Path,
        read: &dyn Fn(&Path) -> Option<String>,
    ) -> Result {
        let mut module = Module::default();
        for item in items {
            match item {
                Item::Mod(child) if is_for_tests(child) => {}
                Item::Mod(child) => {
                    let name = child.ident.to_string();
                    let inner = folder.join(&name);
                    let items = match &child.content {
                        Some((_, items)) => items.clone(),
                        None => {
                            let text =
                                read(&inner.with_extension("rs")).or_else(|| read(&inner.join("mod.rs")));
                            syn::parse_file(&text.ok_or_else(|| format!("cannot read {}", inner.display()))?)?
                                .items
                        }
                    };
                    self.add([path.as_slice(), &[name]].concat(), &items, &inner, read)?;
                }
                other => module.visit_item(other),
            }
        }
        self.0.insert(path, module);
        Ok(())
    }

    /// The module that defines what `path` names in the module `from`. For an item of another crate, it is the
    /// last module that passed the name on.
    fn definer(&self, from: &[String], path: &[String]) -> Segments {
        let Some((first, rest)) = path.split_first() else { return from.to_vec() };
        let child = [from, std::slice::from_ref(first)].concat();
        match (first.as_str(), self.0[from].aliases.get(first)) {
            ("crate", _) => self.definer(&[], rest),
            ("self", _) => self.definer(from, rest),
            ("super", _) => self.definer(&from[..from.len().saturating_sub(1)], rest),
            _ if self.0.contains_key(&child) => self.definer(&child, rest),
            (_, Some(target)) if target.first() != Some(first) => {
                self.definer(from, &[target.as_slice(), rest].concat())
            }
            _ => from.to_vec(),
        }
    }

    fn graph(&self) -> Graph {
        let imports = |(path, module): (&Segments, &Module)| {
            let definers = module.mentions.iter().map(|mention| self.definer(path, mention));
            (path.clone(), definers.filter(|definer| definer != path).collect())
        };
        self.0.iter().map(imports).collect()
    }

    /// The cycles, each as `a -> b -> a`: those between single modules, and those between folders of modules.
    pub fn cycles(&self) -> BTreeSet<String> {
        let graph = self.graph();
        let name = |path: &Segments| if path.is_empty() { "crate".to_string() } else { path.join("::") };
        let found = [cycles(&between_siblings(&graph)), cycles(&graph)].concat();
        found.iter().map(|cycle| cycle.iter().map(name).collect::<Vec<_>>().join(" -> ")).collect()
    }
}

/// Lifts each import to the two modules with a common parent that hold its ends.
fn between_siblings(graph: &Graph) -> Graph {
    let mut lifted = Graph::new();
    for (from, imported) in graph {
        for to in imported {
            let shared = from.iter().zip(to).take_while(|(a, b)| a == b).count();
            if let (Some(from), Some(to)) = (from.get(..=shared), to.get(..=shared)) {
                lifted.entry(from.to_vec()).or_default().insert(to.to_vec());
            }
        }
    }
    lifted
}

/// The cycles that a depth-first search closes. There is one at least if the graph has any.
fn cycles(graph: &Graph) -> Vec<Vec<Segments>> {
    fn search(
        graph: &Graph,
        trail: &mut Vec<Segments>,
        done: &mut BTreeSet<Segments>,
        found: &mut Vec<Vec<Segments>>,
    ) {
        let here = trail[trail.len() - 1].clone();
        for next in graph.get(&here).into_iter().flatten() {
            if let Some(start) = trail.iter().position(|module| module == next) {
                found.push([&trail[start..], std::slice::from_ref(next)].concat());
            } else if !done.contains(next) {
                trail.push(next.clone());
                search(graph, trail, done, found);
                trail.pop();
            }
        }
        done.insert(here);
    }
    let mut done = BTreeSet::new();
    let mut found = Vec::new();
    for start in graph.keys() {
        if !done.contains(start) {
            search(graph, &mut vec![start.clone()], &mut done, &mut found);
        }
    }
    found
}

fn is_for_tests(module: &ItemMod) -> bool {
    let is_test = |list: &syn::MetaList| list.path.is_ident("cfg") && list.tokens.to_string() == "test";
    module.attrs.iter().any(|attribute| attribute.meta.require_list().is_ok_and(is_test))
}

/// The names that a `use` tree brings in, with their paths. A glob has no name.
fn leaves(prefix: &[String], tree: &UseTree) -> Vec<(Option<String>, Segments)> {
    let with = |last: &syn::Ident| {
        if last == "self" { prefix.to_vec() } else { [prefix, &[last.to_string()]].concat() }
    };
    match tree {
        UseTree::Path(path) => leaves(&[prefix, &[path.ident.to_string()]].concat(), &path.tree),
        UseTree::Name(name) => vec![(with(&name.ident).last().cloned(), with(&name.ident))],
        UseTree::Rename(rename) => vec![(Some(rename.rename.to_string()), with(&rename.ident))],
        UseTree::Glob(_) => vec![(None, prefix.to_vec())],
        UseTree::Group(group) => group.items.iter().flat_map(|tree| leaves(prefix, tree)).collect(),
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &ItemUse) {
        for (name, path) in leaves(&[], &item.tree) {
            if matches!(item.vis, Visibility::Inherited) {
                self.mentions.push(path.clone());
            }
            self.aliases.extend(name.map(|name| (name, path)));
        }
    }

    /// `pub(super)` holds a path, and imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let segments: Segments = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        // A lone word that is no alias is a local variable or item, even if a child module shares its name.
        if segments.len() > 1 || segments[0].starts_with(char::is_uppercase) {
            self.mentions.push(segments);
        }
        syn::visit::visit_path(self, path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cycles_of(files: &[(&str, &str)]) -> Vec<String> {
        let read =
            |path: &Path| files.iter().find(|file| Path::new(file.0) == path).map(|file| file.1.to_string());
        Modules::read(Path::new("src/lib.rs"), &read).unwrap().cycles().into_iter().collect()
    }

    #[test]
    fn a_cycle_is_found_through_a_re_export_and_a_path_in_code() {
        let files = [
            ("src/lib.rs", "mod a; mod b; pub use a::A; pub use b::B;"),
            ("src/a.rs", "use crate::{B as Other}; pub struct A(Other);"),
            ("src/b.rs", "pub struct B; fn f(_: super::a::A) {}"),
        ];
        assert_eq!(cycles_of(&files), ["a -> b -> a"]);
    }

    #[test]
    fn a_cycle_is_found_between_folders_whose_files_have_none() {
        let files = [
            ("src/lib.rs", "mod a; mod b;"),
            ("src/a/mod.rs", "pub mod low; pub mod high;"),
            ("src/a/low.rs", "pub struct Low;"),
            ("src/a/high.rs", "use crate::b::B;"),
            ("src/b.rs", "pub struct B(crate::a::low::Low);"),
        ];
        assert_eq!(cycles_of(&files), ["a -> b -> a"]);
    }

    #[test]
    fn a_cycle_is_found_between_a_module_and_its_child() {
        let files =
            [("src/lib.rs", "mod a; struct Root(a::A);"), ("src/a.rs", "use super::Root; pub struct A;")];
        assert_eq!(cycles_of(&files), ["crate -> a -> crate"]);
    }

    #[test]
    fn re_exports_and_tests_make_no_cycle() {
        let files = [
            ("src/lib.rs", "mod a; mod b; pub use a::A; pub use b::B; pub struct Root;"),
            ("src/a.rs", "use crate::{B, Root}; pub struct A(B);"),
            ("src/b.rs", "pub struct B; #[cfg(test)] mod tests { use crate::A; }"),
        ];
        assert!(cycles_of(&files).is_empty());
    }
}
