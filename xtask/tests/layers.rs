//! The crates form layers, and so do the files of each: none imports, however indirectly, from one that imports from it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use syn::visit::Visit;

type ModulePath = Vec<String>;

/// The paths that a file names, and the names that its `use` lines bind.
#[derive(Default)]
struct Imports {
    paths: Vec<ModulePath>,
    bound: BTreeMap<String, ModulePath>,
}

impl Imports {
    fn add_tree(&mut self, tree: &syn::UseTree, mut path: ModulePath) {
        let (name, alias) = match tree {
            syn::UseTree::Path(inner) => {
                path.push(inner.ident.to_string());
                return self.add_tree(&inner.tree, path);
            }
            syn::UseTree::Group(group) => {
                return group
                    .items
                    .iter()
                    .for_each(|item| self.add_tree(item, path.clone()));
            }
            syn::UseTree::Glob(_) => return self.paths.push(path),
            syn::UseTree::Name(name) => (&name.ident, &name.ident),
            syn::UseTree::Rename(rename) => (&rename.ident, &rename.rename),
        };
        path.push(name.to_string());
        self.bound.insert(alias.to_string(), path.clone());
        self.paths.push(path);
    }
}

impl Visit<'_> for Imports {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_tree(&item.tree, Vec::new());
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.push(
            path.segments
                .iter()
                .map(|segment| segment.ident.to_string())
                .collect(),
        );
        syn::visit::visit_path(self, path);
    }

    /// A module written inside a file holds only its tests.
    fn visit_item_mod(&mut self, _: &syn::ItemMod) {}

    /// An exported macro is named from the root, wherever it is defined.
    fn visit_macro(&mut self, _: &syn::Macro) {}

    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

struct Crate(BTreeMap<ModulePath, Imports>);

impl Crate {
    fn read(&mut self, folder: &Path, module: &[String]) {
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap().to_string();
            let inner = [module, std::slice::from_ref(&name)].concat();
            if path.is_dir() {
                self.read(&path, &inner);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let is_root = name == "mod" || name == "lib";
                self.add(
                    if is_root { module.to_vec() } else { inner },
                    &std::fs::read_to_string(path).unwrap(),
                );
            }
        }
    }

    fn add(&mut self, module: ModulePath, source: &str) {
        let mut imports = Imports::default();
        imports.visit_file(&syn::parse_file(source).unwrap());
        self.0.insert(module, imports);
    }

    /// The file that defines what `path` names, through any re-exports.
    fn resolve(&self, from: &[String], path: &[String]) -> ModulePath {
        let mut module = from.to_vec();
        for (index, name) in path.iter().enumerate() {
            let child = [&module[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                "self" => {}
                _ if self.0.contains_key(&child) => module = child,
                _ if index == 0 => break,
                _ => {
                    return self.0[&module]
                        .bound
                        .get(name)
                        .map_or(module.clone(), |path| self.resolve(&module, path));
                }
            }
        }
        module
    }

    /// The files that lie on a circle, or between two.
    fn circles(&self) -> Vec<String> {
        let targets = |(from, imports): (&ModulePath, &Imports)| {
            let resolved = imports.paths.iter().map(|path| self.resolve(from, path));
            (from.clone(), resolved.filter(|to| to != from).collect())
        };
        let mut graph: BTreeMap<ModulePath, BTreeSet<ModulePath>> =
            self.0.iter().map(targets).collect();
        loop {
            let before = graph.clone();
            graph.retain(|file, targets| {
                targets.iter().any(|to| before.contains_key(to))
                    && before.values().any(|other| other.contains(file))
            });
            if graph.len() == before.len() {
                return graph.keys().map(|module| module.join("::")).collect();
            }
        }
    }
}

#[test]
fn no_crate_has_a_circle_of_imports() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates");
    for folder in std::fs::read_dir(root)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let mut files = Crate(BTreeMap::new());
        files.read(&folder.join("src"), &[]);
        assert!(files.0.len() > 2);
        assert_eq!(
            files.circles(),
            Vec::<String>::new(),
            "in {}",
            folder.display()
        );
    }
}

#[test]
fn a_circle_through_a_re_export_is_found() {
    let mut files = Crate(BTreeMap::new());
    files.add(vec![], "mod a; mod b; pub use a::A;");
    files.add(vec!["a".into()], "pub struct A(super::b::B);");
    files.add(vec!["b".into()], "use crate::A; pub struct B;");
    assert_eq!(files.circles(), ["a", "b"]);
}

/// Every crate that a user of `package` must build.
fn dependencies(package: &str) -> BTreeSet<String> {
    let tree = Command::new(env!("CARGO"))
        .args([
            "tree",
            "--offline",
            "--edges",
            "normal",
            "--prefix",
            "none",
            "--package",
            package,
        ])
        .output()
        .unwrap();
    assert!(
        tree.status.success(),
        "{}",
        String::from_utf8_lossy(&tree.stderr)
    );
    let lines = String::from_utf8(tree.stdout).unwrap();
    let names = lines.lines().filter_map(|line| line.split(' ').next());
    names.map(String::from).collect()
}

#[test]
fn no_crate_depends_on_what_it_must_never_know() {
    for (package, needed, foreign) in [
        (
            "spectral-table",
            "spectral-options",
            &["spectral-core", "spectral-plot", "clap"][..],
        ),
        (
            "spectral-plot",
            "resvg",
            &["spectral-core", "spectral-table", "clap"],
        ),
        (
            "spectral-tasks",
            "spectral-auto",
            &["clap", "indicatif", "pyo3"],
        ),
        (
            "spectral-auto",
            "spectral-baselines",
            &["spectral-table", "spectral-plot", "spectral-options"],
        ),
        (
            "spectral-search",
            "spectral-gp",
            &["spectral-formula", "serde_json", "jiff"],
        ),
        (
            "spectral-records",
            "spectral-gp",
            &["spectral-kernels", "spectral-search"],
        ),
        (
            "spectral-outputs",
            "spectral-gp",
            &["spectral-search", "spectral-formula"],
        ),
        ("spectral-gp", "spectral-solvers", &["spectral-kernels"]),
        (
            "spectral-formula",
            "spectral-spectra",
            &["spectral-kernels", "spectral-solvers"],
        ),
        (
            "spectral-solvers",
            "spectral-spectra",
            &["spectral-kernels", "exmex"],
        ),
        ("spectral-kernels", "spectral-core", &["spectral-features"]),
    ] {
        let found = dependencies(package);
        assert!(found.contains(needed), "{package} lacks {needed}");
        for &name in foreign {
            assert!(!found.contains(name), "{package} depends on {name}");
        }
    }
}
