//! Narrows a long list of routes to those whose path could match.

use foldhash::HashMap;

use crate::model::PathMatch;

/// Positions of routes, by the text that a path must start with to match them.
pub struct PathIndex {
    by_start: HashMap<Box<[u8]>, Vec<u32>>,
    /// The keys' lengths, ascending. A search costs one look-up for each, however many routes there are.
    lengths: Vec<usize>,
}

impl PathIndex {
    pub fn new<'a>(paths: impl Iterator<Item = &'a PathMatch>) -> Self {
        let mut by_start: HashMap<Box<[u8]>, Vec<u32>> = HashMap::default();
        for (path, position) in paths.zip(0..) {
            let start = match path {
                PathMatch::Exact(text) | PathMatch::StartsWith(text) => text,
                PathMatch::Prefix(text) => text.trim_end_matches('/'),
                PathMatch::Any | PathMatch::Regex(_) => "",
            };
            by_start.entry(start.as_bytes().into()).or_default().push(position);
        }
        let mut lengths: Vec<_> = by_start.keys().map(|start| start.len()).collect();
        lengths.sort_unstable();
        lengths.dedup();
        Self { by_start, lengths }
    }

    /// The positions from `from` on that could match, ascending.
    pub fn candidates<'a>(&'a self, path: &str, from: usize) -> impl Iterator<Item = usize> + use<'a> {
        let starts = self.lengths.iter().map_while(|&length| path.as_bytes().get(..length));
        let lists = starts.filter_map(|start| self.by_start.get(start));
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
