//! Runs a property on mutations of its seeds, and keeps properties, targets and seeds in step.

use std::collections::BTreeSet;
use std::fs;
use std::panic::catch_unwind;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{RngSeed, TestRunner};

use super::TARGETS;

#[test]
fn every_property_is_in_a_target() {
    let mut written = BTreeSet::new();
    for file in files(&root().join("src")) {
        if file.iter().rev().take(2).any(|part| Path::new(part).file_stem().unwrap() == "properties") {
            let text = fs::read_to_string(file).unwrap();
            let names = text.lines().filter_map(|line| line.strip_prefix("pub fn ")?.strip_suffix("(input: &[u8]) {"));
            written.extend(names.map(String::from));
        }
    }
    assert_eq!(written, TARGETS.iter().flat_map(|(_, properties)| *properties).map(|it| it.to_string()).collect());
}

#[test]
fn every_target_is_a_binary_of_the_fuzz_package() {
    let read = |path: &str| fs::read_to_string(root().join("fuzz").join(path)).unwrap();
    let manifest = read(".package/Cargo.toml");
    for (target, _) in TARGETS {
        assert!(manifest.contains(&format!("name = \"{target}\", path = \"../targets/{target}.rs\"")), "{target}");
        assert!(read(&format!("targets/{target}.rs")).contains(&format!("lintel::fuzz::{target}(input)")), "{target}");
    }
    assert_eq!(files(&root().join("fuzz/targets")).len(), TARGETS.len());
}

#[test]
fn cargo_install_finds_no_second_package_in_the_repository() {
    let mut folders = vec![root().to_owned()];
    while let Some(folder) = folders.pop() {
        assert!(folder == root() || !folder.join("Cargo.toml").exists(), "{}", folder.display());
        let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
        let searched =
            entries.filter(|it| it.file_name() != "target" && !it.file_name().to_string_lossy().starts_with('.'));
        folders.extend(searched.filter(|it| it.file_type().unwrap().is_dir()).map(|it| it.path()));
    }
}

/// Runs `property` on each seed in a folder, and then on so many mutations of them.
pub fn check(folder: &str, cases: u32, property: fn(&[u8])) {
    let mut seeds = Vec::new();
    for path in files(&root().join("fuzz/seeds").join(folder)) {
        let seed = fs::read(&path).unwrap();
        assert!(catch_unwind(|| property(&seed)).is_ok(), "it fails for {}", path.display());
        seeds.push(seed);
    }
    let config = ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() };
    let mutations = (select(seeds.clone()), vec(edit(seeds), 1..4));
    let mutations = mutations.prop_map(|(seed, edits)| Bytes::from(edits.into_iter().fold(seed, apply)));
    let outcome = TestRunner::new(config).run(&mutations, |input| {
        property(&input);
        Ok(())
    });
    outcome.unwrap();
}

#[derive(Clone, Debug)]
struct Edit {
    at: Index,
    /// How many bytes go. `None` takes the word at that place, which leaves the syntax around it whole.
    remove: Option<usize>,
    insert: Vec<u8>,
}

fn edit(seeds: Vec<Vec<u8>>) -> impl Strategy<Value = Edit> {
    let borrowed = (select(seeds), any::<Index>(), 1..24_usize)
        .prop_map(|(seed, at, length)| seed.iter().skip(at.index(seed.len() + 1)).take(length).copied().collect());
    let awkward = select(AWKWARD.split('|').collect::<Vec<_>>()).prop_map(Vec::from);
    let insert = prop_oneof![1 => vec(any::<u8>(), 0..3), 2 => awkward, 1 => borrowed];
    (any::<Index>(), prop::option::of(0..4_usize), insert).prop_map(|(at, remove, insert)| Edit { at, remove, insert })
}

fn apply(mut input: Vec<u8>, Edit { at, remove, insert }: Edit) -> Vec<u8> {
    let at = at.index(input.len() + 1);
    let in_word = |byte: &&u8| byte.is_ascii_alphanumeric();
    let (before, after) = input.split_at(at);
    let range = match remove {
        Some(count) => at..at + count.min(after.len()),
        None => at - before.iter().rev().take_while(in_word).count()..at + after.iter().take_while(in_word).count(),
    };
    input.splice(range, insert);
    input
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// At any depth, in order.
fn files(folder: &Path) -> BTreeSet<PathBuf> {
    let entries = fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { [path].into() }).collect()
}

const AWKWARD: &str = "|0|-1|65536|4294967296|18446744073709551616|1e400|é|\u{212a}|\u{feff}|\0| |\t|\r|\n|\
    \r\n|\"|'|\\|%|%2e|%2F|%00|.|..|/|:|;|,|=|*|$|#|&|?|@|{|}|[|]|(|)";
