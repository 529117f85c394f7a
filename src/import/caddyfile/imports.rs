//! Replaces each `import` with the snippet or files that it names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::lexer;
use super::line::{Line, Word};
use crate::import::{Disk, Outcome, Place, Session};

pub(in crate::import) fn expand(path: &Path, text: &str, session: &mut Session<'_>) -> Outcome<Vec<Line>> {
    let mut expander = Expander { session, snippets: BTreeMap::new(), chain: Vec::new(), budget: MAX_BYTES };
    let lines = expander.parse(path, text)?;
    expander.expand(lines, 0)
}

struct Expander<'a, 'b> {
    session: &'a mut Session<'b>,
    snippets: BTreeMap<String, Line>,
    /// The imports that are being expanded, outermost first.
    chain: Vec<String>,
    budget: usize,
}

impl Expander<'_, '_> {
    fn parse(&mut self, path: &Path, text: &str) -> Outcome<Vec<Line>> {
        let file = Place::new(path, 0);
        lexer::parse(&file, &lexer::substitute_environment(&file, text, self.session))
    }

    fn expand(&mut self, lines: Vec<Line>, nesting: usize) -> Outcome<Vec<Line>> {
        let mut expanded = Vec::new();
        for mut line in lines {
            let snippet = line.name().strip_prefix('(').and_then(|name| name.strip_suffix(')')).map(String::from);
            if nesting > lexer::MAX_NESTING {
                return Err(line.at.error(format!("blocks are nested more than {} deep", lexer::MAX_NESTING)));
            } else if let Some(name) = snippet.filter(|_| nesting == 0) {
                let at = line.at.clone();
                if let Some(first) = self.snippets.insert(name.clone(), line) {
                    return Err(at.error(format!("the snippet {name} is already defined at {}", first.at)));
                }
            } else if line.name() == "import" {
                expanded.extend(self.import(&line, nesting)?);
            } else {
                line.block = line.block.map(|block| self.expand(block, nesting + 1)).transpose()?;
                expanded.push(line);
            }
        }
        Ok(expanded)
    }

    fn import(&mut self, call: &Line, nesting: usize) -> Outcome<Vec<Line>> {
        let Some(&name) = call.args().first() else { return Err(call.misuse("a snippet's name, a file or a glob")) };
        let sources = match self.snippets.get(name) {
            Some(snippet) => vec![(name.to_owned(), snippet.lines().to_vec())],
            None => self.files(name, &call.at)?,
        };
        let mut lines = Vec::new();
        for (name, source) in sources {
            self.chain.push(name);
            if self.chain.len() > MAX_DEPTH {
                let start = self.chain.iter().take(4).cloned().collect::<Vec<_>>().join(", ");
                return Err(call
                    .at
                    .error(format!("imports go more than {MAX_DEPTH} deep, or in a circle: {start}...")));
            }
            let filled = self.fill(&source, call)?;
            lines.extend(self.expand(filled, nesting)?);
            self.chain.pop();
        }
        Ok(lines)
    }

    fn files(&mut self, pattern: &str, at: &Place) -> Outcome<Vec<(String, Vec<Line>)>> {
        let folder = Path::new(&*at.file).parent().unwrap_or(Path::new(""));
        let mut paths = vec![folder.join(pattern)];
        if pattern.contains(['*', '?']) {
            paths = glob(self.session.disk, folder, pattern);
            if paths.is_empty() {
                self.session.report(at.warning(format!("no file matches {pattern}")));
            }
        }
        let read = |path: PathBuf| {
            let unreadable =
                |error| at.error(format!("{pattern} is no snippet above, and {}: {error}", path.display()));
            let text = crate::import::text(&path, self.session.disk.read(&path).map_err(unreadable)?)?;
            Ok((path.display().to_string(), self.parse(&path, &text)?))
        };
        paths.into_iter().map(read).collect()
    }

    /// Puts the call's arguments and blocks where the lines ask for them.
    fn fill(&mut self, lines: &[Line], call: &Line) -> Outcome<Vec<Line>> {
        let mut filled = Vec::new();
        for line in lines {
            let mut new = Line { at: line.at.clone(), words: Vec::new(), block: None };
            new.block = line.block.as_ref().map(|block| self.fill(block, call)).transpose()?;
            for word in &line.words {
                let key = word.text.strip_prefix("{blocks.").and_then(|key| key.strip_suffix('}'));
                let given = match key {
                    Some(key) => call.lines().iter().filter(|it| it.name() == key).flat_map(Line::contents).collect(),
                    None if word.text == "{block}" => call.lines().to_vec(),
                    None => {
                        new.words.extend(self.arguments(word, call)?);
                        continue;
                    }
                };
                self.spend(size(&given), call)?;
                match new.words.is_empty() {
                    true => filled.extend(given),
                    false => new.words.extend(given.into_iter().flat_map(|line| line.words)),
                }
            }
            if !new.words.is_empty() || new.block.is_some() {
                filled.push(new);
            }
        }
        Ok(filled)
    }

    fn arguments(&mut self, word: &Word, call: &Line) -> Outcome<Vec<Word>> {
        let args = call.words.get(2..).unwrap_or_default();
        let range = word.text.strip_prefix("{args[").and_then(|it| it.strip_suffix("]}")?.split_once(':'));
        let bound = |text: &str, default| if text.is_empty() { Some(default) } else { text.parse().ok() };
        let longest = args.iter().map(|arg| arg.text.len()).max().unwrap_or_default();
        self.spend(WORD_COST + word.text.len() + longest * word.text.matches("{args").count(), call)?;
        if let Some((from, to)) = range.and_then(|(from, to)| bound(from, 0).zip(bound(to, args.len()))) {
            let words = args.get(from..to).unwrap_or_default();
            self.spend(words.len() * (WORD_COST + longest), call)?;
            return Ok(words.into());
        }
        let text = ARGUMENT.replace_all(&word.text, |found: &Captures<'_>| {
            let index = found.get(1).or(found.get(2)).and_then(|index| index.as_str().parse::<usize>().ok());
            index.and_then(|index| args.get(index)).map(|arg| arg.text.clone()).unwrap_or_else(|| {
                self.session.report(call.at.error(format!("this import gives no value for {}", &found[0])));
                String::new()
            })
        });
        Ok(vec![Word { text: text.into(), quoted: word.quoted }])
    }

    /// Snippets that each use the one before twice would otherwise fill the memory well within the depth limit.
    fn spend(&mut self, bytes: usize, call: &Line) -> Outcome<()> {
        let too_large = || call.at.error(format!("imports expand to more than {} MiB", MAX_BYTES >> 20));
        self.budget = self.budget.checked_sub(bytes).ok_or_else(too_large)?;
        Ok(())
    }
}

fn size(lines: &[Line]) -> usize {
    let own = |line: &Line| line.words.iter().map(|word| WORD_COST + word.text.len()).sum::<usize>();
    lines.iter().map(|line| own(line) + size(line.lines())).sum()
}

/// The files in name order. A leading star skips hidden ones, such as an editor's.
fn glob(disk: &dyn Disk, folder: &Path, pattern: &str) -> Vec<PathBuf> {
    let mut paths = vec![folder.to_owned()];
    for part in Path::new(pattern).iter().map(|part| part.to_string_lossy()) {
        let wildcard = regex::escape(&part).replace(r"\*", ".*").replace(r"\?", ".");
        let Some(wildcard) = Regex::new(&format!("^{wildcard}$")).ok().filter(|_| part.contains(['*', '?'])) else {
            paths.iter_mut().for_each(|path| path.push(&*part));
            continue;
        };
        let matches = |name: &str| wildcard.is_match(name) && !(name.starts_with('.') && part.starts_with('*'));
        let within = |folder: PathBuf| {
            let names = disk.names(&folder).into_iter();
            names.filter(|name| matches(&name.to_string_lossy())).map(move |name| folder.join(name))
        };
        paths = paths.into_iter().flat_map(within).collect();
    }
    paths.retain(|path| disk.is_file(path));
    paths.sort();
    paths
}

static ARGUMENT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\{args(?:\[(\d+)\]|\.(\d+))\}").expect("the pattern is valid"));

const MAX_DEPTH: usize = 16;
const MAX_BYTES: usize = 32 << 20;
/// About what a word takes beside its text.
const WORD_COST: usize = 64;
