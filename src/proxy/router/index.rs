//! Narrows a long list of routes to those whose path could match.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::HashMap;
use foldhash::quality::RandomState;

use crate::model::PathMatch;

/// Positions of routes, by the text that a path must start with to match them.
///
/// Every change to a table builds it anew, so it holds hashes and not copies of the texts. A collision only adds a
/// candidate.
pub struct PathIndex {
    hasher: RandomState,
    by_start: HashMap<u64, Range<usize>>,
    positions: Vec<u32>,
    /// The texts' lengths, ascending. A search costs one look-up for each, however many routes there are.
    lengths: Vec<usize>,
}

impl PathIndex {
    pub fn new<'a>(paths: impl Iterator<Item = &'a PathMatch>) -> Self {
        let start = |path: &'a PathMatch| match path {
            PathMatch::Exact(text) | PathMatch::StartsWith(text) => text.as_bytes(),
            PathMatch::Prefix(text) => text.trim_end_matches('/').as_bytes(),
            PathMatch::Any | PathMatch::Regex(_) => &[],
        };
        let (hasher, starts) = (RandomState::default(), paths.map(start).collect::<Vec<_>>());
        let mut lengths: Vec<_> = starts.iter().map(|start| start.len()).collect();
        lengths.sort_unstable();
        lengths.dedup();
        lengths.shrink_to_fit();

        let mut entries: Vec<(u64, u32)> = starts.into_iter().map(|start| hasher.hash_one(start)).zip(0..).collect();
        entries.sort_unstable();
        let mut by_start = HashMap::with_capacity_and_hasher(entries.len(), Default::default());
        for (index, (hash, _)) in entries.iter().enumerate() {
            by_start.entry(*hash).or_insert(index..index).end += 1;
        }
        Self { hasher, by_start, positions: entries.iter().map(|(_, position)| *position).collect(), lengths }
    }

    /// The positions from `from` on that could match, ascending.
    pub fn candidates<'a>(&'a self, path: &str, from: usize) -> impl Iterator<Item = usize> + use<'a> {
        let starts = self.lengths.iter().map_while(|&length| path.as_bytes().get(..length));
        let ranges = starts.filter_map(|start| self.by_start.get(&self.hasher.hash_one(start)));
        let lists = ranges.map(|range| &self.positions[range.clone()]);
        let mut lists: Vec<&[u32]> =
            lists.map(|list| &list[list.partition_point(|&it| (it as usize) < from)..]).collect();
        std::iter::from_fn(move || {
            let least = lists.iter_mut().filter(|list| !list.is_empty()).min_by_key(|list| list[0])?;
            least.split_off_first().map(|&position| position as usize)
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::proxy::matcher::path_matches;

    proptest! {
        #[test]
        fn the_index_finds_what_a_scan_finds(
            routes in prop::collection::vec((0..4, "/[ab/é]{0,4}"), 0..30),
            path in "/[ab/é]{0,6}",
            from in 0..10_usize,
        ) {
            let routes: Vec<_> = routes.into_iter().map(|(kind, text)| match kind {
                0 => PathMatch::Exact(text.into()),
                1 => PathMatch::Prefix(text.into()),
                2 => PathMatch::StartsWith(text.into()),
                _ => PathMatch::Any,
            }).collect();
            let matches = |position: &usize| path_matches(&routes[*position], &path).unwrap();
            let indexed: Vec<_> = PathIndex::new(routes.iter()).candidates(&path, from).filter(matches).collect();
            prop_assert_eq!(indexed, (from..routes.len()).filter(matches).collect::<Vec<_>>());
        }
    }
}
