//! The engine whose time is in proportion to the text, and the working memory that each thread keeps for it.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use regex_automata::meta::{self, Cache, Regex};
use regex_automata::{Input, PatternID};
use regex_syntax::hir::{Class, Hir, HirKind, Look};

use super::alphabet::{Alphabet, Distinctions};
use super::{Groups, MAX_COMPILED, TOO_LARGE};

pub struct Linear {
    regex: Regex,
    /// What every matching text starts with, in either case of ASCII.
    start: Box<[u8]>,
    /// Never given to another, so that no cache is used for two.
    id: u64,
}

impl Linear {
    pub fn new(tree: Hir) -> Result<(Self, Option<Arc<Alphabet>>), String> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let mut start = Vec::new();
        if let HirKind::Concat(parts) = tree.kind()
            && let [anchor, rest @ ..] = &parts[..]
            && *anchor.kind() == HirKind::Look(Look::Start)
        {
            _ = rest.iter().all(|part| spell_start(part, &mut start));
        }
        let mut distinctions = Distinctions::default();
        distinctions.add(&tree);
        let alphabet = distinctions.alphabet();
        let tree = match &alphabet {
            Some(alphabet) => alphabet.narrow(tree),
            None => tree,
        };
        let config = meta::Config::new().nfa_size_limit(Some(MAX_COMPILED)).dfa(false).pool_capacity(1);
        let regex = Regex::builder().configure(config.onepass_size_limit(Some(MAX_ONE_PASS))).build_from_hir(&tree);
        let regex =
            regex.map_err(|error| error.size_limit().map_or_else(|| error.to_string(), |_| TOO_LARGE.into()))?;
        Ok((Self { regex, start: start.into(), id: NEXT_ID.fetch_add(1, Ordering::Relaxed) }, alphabet))
    }

    /// Rules out most of a host's other paths before they cost a cache.
    pub fn may_match(&self, text: &str) -> bool {
        text.as_bytes().get(..self.start.len()).is_some_and(|start| start.eq_ignore_ascii_case(&self.start))
    }

    pub fn is_match(&self, text: &str) -> bool {
        self.with_cache(|cache| self.regex.is_match_with(cache, &Input::new(text).earliest(true)))
    }

    pub fn captures(&self, text: &str) -> Option<Groups> {
        let mut groups = self.regex.create_captures();
        self.with_cache(|cache| self.regex.search_captures_with(cache, &Input::new(text), &mut groups));
        groups.is_match().then(|| groups.iter().map(|group| Some(group?.range())).collect())
    }

    pub fn group_names(&self) -> Vec<Option<&str>> {
        self.regex.group_info().pattern_names(PatternID::ZERO).collect()
    }

    /// A cache grows with the texts that clients send, up to megabytes, so a thread forgets some when they add up.
    fn with_cache<T>(&self, search: impl FnOnce(&mut Cache) -> T) -> T {
        CACHES.with_borrow_mut(|Caches { by_id, bytes }| {
            let (cache, size) = by_id.entry(self.id).or_insert_with(|| (self.regex.create_cache().into(), 0));
            let found = search(cache);
            let grown = size_of::<Cache>() + cache.memory_usage();
            if grown > *size {
                *bytes += grown - std::mem::replace(size, grown);
            }
            // By chance, since routes are tried in turn, and the least recent is then the next to be needed.
            while *bytes > MAX_CACHED {
                by_id.retain(|_, _| fastrand::u8(..4) > 0);
                *bytes = by_id.values().map(|(_, size)| size).sum();
            }
            found
        })
    }
}

/// Adds the text that a part must start with. True if that is all of the part.
fn spell_start(part: &Hir, start: &mut Vec<u8>) -> bool {
    match part.kind() {
        HirKind::Literal(literal) => start.extend_from_slice(&literal.0),
        HirKind::Class(Class::Unicode(class)) => {
            let mut members = class.iter().flat_map(|range| range.start()..=range.end());
            match [members.next(), members.next(), members.next()] {
                [Some(upper), Some(lower), None] if upper.eq_ignore_ascii_case(&lower) => start.push(lower as u8),
                _ => return false,
            }
        }
        HirKind::Capture(_) | HirKind::Concat(_) => {
            return part.kind().subs().iter().all(|part| spell_start(part, start));
        }
        _ => return false,
    }
    true
}

#[derive(Default)]
struct Caches {
    /// With the most that each has taken.
    by_id: HashMap<u64, (Box<Cache>, usize)>,
    bytes: usize,
}

thread_local! {
    static CACHES: RefCell<Caches> = RefCell::default();
}

const MAX_CACHED: usize = 8 << 20;
/// The table that finds groups fastest, which larger expressions do without.
const MAX_ONE_PASS: usize = 32 << 10;
