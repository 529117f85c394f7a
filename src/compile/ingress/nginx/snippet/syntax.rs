//! Splits nginx's configuration language into directives.

use std::iter::Peekable;
use std::str::Chars;

#[derive(Debug, PartialEq)]
pub struct Directive {
    pub line: usize,
    pub name: String,
    pub arguments: Vec<String>,
    pub block: Option<Vec<Directive>>,
}

/// An error starts with its line, and quotes nothing, since a snippet may hold a credential.
pub fn parse(text: &str) -> Result<Vec<Directive>, String> {
    let mut parser = Parser { characters: text.chars().peekable(), line: 1, count: 0 };
    parser.block(0).map_err(|cause| format!("line {}: {cause}", parser.line))
}

struct Parser<'a> {
    characters: Peekable<Chars<'a>>,
    line: usize,
    count: usize,
}

impl Parser<'_> {
    fn block(&mut self, depth: usize) -> Result<Vec<Directive>, &'static str> {
        let (mut directives, mut words, mut line) = (Vec::new(), Vec::new(), 0);
        loop {
            let block = match self.next() {
                None if depth == 0 && words.is_empty() => return Ok(directives),
                Some('}') if depth > 0 && words.is_empty() => return Ok(directives),
                None | Some('}') => return Err("a semicolon or a brace is missing, or one is too many"),
                Some('#') => {
                    while self.next().is_some_and(|character| character != '\n') {}
                    continue;
                }
                Some(';') => None,
                Some('{') if depth < MAX_DEPTH => Some(self.block(depth + 1)?),
                Some('{') => return Err("blocks are nested too deeply"),
                Some(character) if character.is_whitespace() => continue,
                Some(first) => {
                    line = if words.is_empty() { self.line } else { line };
                    words.push(self.word(first)?);
                    continue;
                }
            };
            self.count += 1;
            if self.count > MAX_DIRECTIVES {
                return Err("it has more than 200 directives");
            }
            let mut words = std::mem::take(&mut words).into_iter();
            let name = words.next().ok_or("a directive has no name")?;
            directives.push(Directive { line, name, arguments: words.collect(), block });
        }
    }

    fn word(&mut self, first: char) -> Result<String, &'static str> {
        let quote = Some(first).filter(|first| matches!(first, '"' | '\''));
        let mut word = String::new();
        let mut next = if quote.is_some() { self.next() } else { Some(first) };
        loop {
            match next {
                None if quote.is_some() => return Err("a quotation mark is not closed"),
                None => return Ok(word),
                Some(_) if next == quote => return Ok(word),
                Some('\\') => match self.next() {
                    Some(escaped @ ('"' | '\'' | '\\')) => word.push(escaped),
                    Some('n') => word.push('\n'),
                    Some('r') => word.push('\r'),
                    Some('t') => word.push('\t'),
                    other => word.extend(Some('\\').into_iter().chain(other)),
                },
                Some(character) => word.push(character),
            }
            let ends = |next: &char| next.is_whitespace() || *next == ';' || (*next == '{' && !word.ends_with('$'));
            if quote.is_none() && self.characters.peek().is_none_or(ends) {
                return Ok(word);
            }
            next = self.next();
        }
    }

    fn next(&mut self) -> Option<char> {
        self.characters.next().inspect(|character| self.line += usize::from(*character == '\n'))
    }
}

const MAX_DEPTH: usize = 3;
/// Handlers nest once for each directive at worst, and are walked by recursion.
const MAX_DIRECTIVES: usize = 200;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_escapes_comments_and_blocks_are_read_as_nginx_reads_them() {
        let parsed = parse("# note\r\nif ($a ~ \"x;{\\\"\"){ return 200 ${b}c\\.d#e; } # more").unwrap();
        assert_eq!((parsed[0].line, &parsed[0].arguments[..]), (2, &["($a", "~", "x;{\"", ")"].map(String::from)[..]));
        assert_eq!(parsed[0].block.as_ref().unwrap()[0].arguments, ["200", "${b}c\\.d#e"]);
    }

    #[test]
    fn text_that_would_escape_its_block_is_refused() {
        for text in ["a; } b {", "a", "a \"b;", "a { b;", ";", "a{a{a{a{}}}}", &"a;".repeat(201)] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
