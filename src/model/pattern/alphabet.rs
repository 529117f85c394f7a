//! Keeps Unicode classes out of compiled expressions, without changing what they match.
//!
//! `\w` has some 800 ranges, which take 100 KiB at each place where they are compiled. But an expression tells only a
//! few kinds of character apart. So one character stands for each kind, the expression is compiled for those alone, and
//! a text is spelt with them before it is searched. A character and its stand-in are equally long in UTF-8, so every
//! position stays what it was.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use regex_syntax::hir::{Capture, Class, ClassUnicode, ClassUnicodeRange, Hir, HirKind, Repetition};

use crate::common::Interner;

pub struct Alphabet {
    /// Where each run of characters beyond ASCII starts, and what stands for them.
    runs: Box<[(char, char)]>,
    /// ASCII and the stand-ins.
    letters: ClassUnicode,
}

/// The sets of characters beyond ASCII that an expression tests for, each as its ranges.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Distinctions(BTreeSet<Vec<(char, char)>>);

impl Distinctions {
    pub fn add(&mut self, tree: &Hir) {
        match tree.kind() {
            HirKind::Literal(literal) => {
                let text = String::from_utf8_lossy(&literal.0);
                self.0.extend(text.chars().filter(|one| !one.is_ascii()).map(|one| vec![(one, one)]));
            }
            HirKind::Class(Class::Unicode(class)) => {
                let ranges = class.iter().filter(|range| !range.end().is_ascii());
                let set: Vec<_> = ranges.map(|range| (range.start().max(FIRST_OF_LENGTH[0]), range.end())).collect();
                self.0.extend((!set.is_empty()).then_some(set));
            }
            HirKind::Look(_) if tree.properties().look_set().contains_word_unicode() => self.add_word_boundary(),
            other => other.subs().iter().for_each(|part| self.add(part)),
        }
    }

    pub fn add_word_boundary(&mut self) {
        regex_syntax::parse(r"\w").iter().for_each(|word| self.add(word));
    }

    /// `None` if every set is small as it is.
    pub fn alphabet(&self) -> Option<Arc<Alphabet>> {
        static IN_USE: LazyLock<Interner<Distinctions, Alphabet>> = LazyLock::new(Interner::default);
        let is_large = self.0.iter().any(|set| set.len() > FEW_RANGES);
        is_large.then(|| IN_USE.intern(self, || Alphabet::new(self).into()))
    }
}

impl Alphabet {
    fn new(Distinctions(sets): &Distinctions) -> Self {
        let edges = sets.iter().flatten().flat_map(|&(first, last)| [Some(first), (last..=char::MAX).nth(1)]);
        let starts: BTreeSet<char> = edges.flatten().chain(FIRST_OF_LENGTH).collect();
        // Each run has the number of its kind. Every set splits the kinds so far into those within it and the rest.
        let mut runs: Vec<_> = starts.into_iter().map(|start| (start, start.len_utf8() - 2)).collect();
        let mut stand_ins = FIRST_OF_LENGTH.to_vec();
        for set in sets {
            let mut split = vec![[None; 2]; stand_ins.len()];
            let mut ranges = set.iter().peekable();
            stand_ins.clear();
            for (start, kind) in &mut runs {
                while ranges.next_if(|(_, last)| last < start).is_some() {}
                let is_within = ranges.peek().is_some_and(|(first, _)| first <= start);
                *kind = *split[*kind][usize::from(is_within)].get_or_insert_with(|| {
                    stand_ins.push(*start);
                    stand_ins.len() - 1
                });
            }
        }
        let letters = stand_ins.iter().map(|&one| ClassUnicodeRange::new(one, one));
        Self {
            letters: ClassUnicode::new(letters.chain([ClassUnicodeRange::new('\0', '\x7f')])),
            runs: runs.into_iter().map(|(start, kind)| (start, stand_ins[kind])).collect(),
        }
    }

    pub fn spell<'t>(&self, text: &'t str) -> Cow<'t, str> {
        let stand_in = |one: char| {
            let run = self.runs.partition_point(|(start, _)| *start <= one).checked_sub(1);
            run.map_or(one, |run| self.runs[run].1)
        };
        if text.is_ascii() { text.into() } else { text.chars().map(stand_in).collect() }
    }

    /// The same expression, for texts that are spelt in this alphabet.
    pub fn narrow(&self, tree: Hir) -> Hir {
        let each = |parts: Vec<Hir>| parts.into_iter().map(|part| self.narrow(part)).collect();
        match tree.into_kind() {
            HirKind::Class(Class::Unicode(mut class)) if class.ranges().len() > FEW_RANGES => {
                class.intersect(&self.letters);
                Hir::class(Class::Unicode(class))
            }
            HirKind::Class(class) => Hir::class(class),
            HirKind::Empty => Hir::empty(),
            HirKind::Literal(literal) => Hir::literal(literal.0),
            HirKind::Look(look) => Hir::look(look),
            HirKind::Repetition(it) => Hir::repetition(Repetition { sub: self.narrow(*it.sub).into(), ..it }),
            HirKind::Capture(it) => Hir::capture(Capture { sub: self.narrow(*it.sub).into(), ..it }),
            HirKind::Concat(parts) => Hir::concat(each(parts)),
            HirKind::Alternation(parts) => Hir::alternation(each(parts)),
        }
    }

    /// A class in brackets, with only those of its members that are in this alphabet.
    pub fn write(&self, class: &Hir) -> String {
        let mut members = self.letters.clone();
        if let HirKind::Class(Class::Unicode(class)) = class.kind() {
            members.intersect(class);
        }
        let ranges = members.iter().map(|range| [range.start(), range.end()].map(u32::from));
        format!("[{}]", ranges.map(|[first, last]| format!(r"\x{{{first:x}}}-\x{{{last:x}}}")).collect::<String>())
    }
}

/// The first characters of two, three and four bytes.
const FIRST_OF_LENGTH: [char; 3] = ['\u{80}', '\u{800}', '\u{10000}'];
/// More than `\s` has, and fewer than `\d`.
const FEW_RANGES: usize = 16;
