//! Splits a Caddyfile into words, lines and blocks.

use super::line::{Line, Word};
use crate::import::{Outcome, Place, Session};

pub fn parse(file: &Place, text: &str) -> Outcome<Vec<Line>> {
    Lexer { rest: text, at: file.on(1) }.block(None, 0)
}

/// Replaces `{$NAME}` and `{$NAME:default}`. This comes before all else, so one variable can hold several words.
pub(in crate::import) fn substitute_environment(file: &Place, text: &str, session: &mut Session<'_>) -> String {
    let mut out = String::new();
    for (index, mut rest) in text.split_inclusive('\n').enumerate() {
        let mut in_comment = rest.starts_with('#');
        while let Some((before, after)) = rest.split_once("{$")
            && let Some((variable, after)) = after.split_once('}')
        {
            in_comment |= before.contains(" #") || before.contains("\t#");
            let (name, default) = variable.split_once(':').map_or((variable, None), |(name, it)| (name, Some(it)));
            let value = if name.is_empty() { Some(format!("{{${variable}}}")) } else { (session.environment)(name) };
            let value = value.or(default.map(String::from));
            if value.is_none() && !in_comment {
                let message = format!("${name} is not set: set it as it is for Caddy, even if to nothing");
                session.report(file.on(index + 1).error(message));
            }
            out.extend([before, &value.unwrap_or_default()]);
            rest = after;
        }
        out += rest;
    }
    out
}

struct Lexer<'a> {
    rest: &'a str,
    at: Place,
}

impl<'a> Lexer<'a> {
    fn block(&mut self, opened: Option<&Place>, depth: usize) -> Outcome<Vec<Line>> {
        if depth > MAX_NESTING {
            return Err(self.at.error(format!("blocks are nested more than {MAX_NESTING} deep")));
        }
        let mut lines: Vec<Line> = Vec::new();
        loop {
            let starts_line = self.skip_space();
            let at = self.at.clone();
            let Some(word) = self.word()? else {
                return opened.map_or(Ok(lines), |opened| Err(opened.error("this block is never closed: add a }")));
            };
            if word.is("}") {
                return opened.map(|_| lines).ok_or_else(|| at.error("this } closes nothing"));
            }
            let mut line = match lines.pop_if(|last| !starts_line && last.block.is_none()) {
                Some(line) => line,
                None => Line { at: at.clone(), words: Vec::new(), block: None },
            };
            if word.is("{") {
                let after = self.rest.lines().next().unwrap_or_default().trim_start();
                if !after.is_empty() && !after.starts_with('#') {
                    return Err(at.error("a { must end its line"));
                }
                line.block = Some(self.block(Some(&at), depth + 1)?);
            } else {
                line.words.push(word);
            }
            lines.push(line);
        }
    }

    /// Whether a line ended.
    fn skip_space(&mut self) -> bool {
        let mut ended = false;
        loop {
            let length = match self.rest.chars().next() {
                Some('#') => self.rest.find('\n').unwrap_or(self.rest.len()),
                Some('\\') => match self.rest.split_inclusive('\n').next() {
                    Some(line) if line.trim_end() == "\\" => line.len(),
                    _ => return ended,
                },
                Some(space) if space.is_whitespace() => {
                    ended |= space == '\n';
                    space.len_utf8()
                }
                _ => return ended,
            };
            self.take(length);
        }
    }

    fn word(&mut self) -> Outcome<Option<Word>> {
        let Some(first) = self.rest.chars().next() else { return Ok(None) };
        if first == '"' || first == '`' {
            return Ok(Some(Word { text: self.quoted(first)?, quoted: true }));
        }
        let (word, after) = self.rest.split_at(self.rest.find(char::is_whitespace).unwrap_or(self.rest.len()));
        let ends_line = after.split_once('\n').is_some_and(|(rest, _)| rest.trim().is_empty());
        if let Some(marker) = word.strip_prefix("<<").filter(|_| ends_line) {
            return Ok(Some(Word { text: self.heredoc(marker)?, quoted: true }));
        }
        if word.starts_with(['“', '”', '„']) {
            return Err(self.at.error(format!("{word} starts with a typographic quote: write \" instead")));
        }
        let word = word.strip_suffix('\\').filter(|word| !word.is_empty() && ends_line).unwrap_or(word);
        Ok(Some(Word { text: self.take(word.len()).replace("\\<", "<"), quoted: false }))
    }

    /// Only a double quote can be escaped, so that regular expressions need no doubled backslashes.
    fn quoted(&mut self, quote: char) -> Outcome<String> {
        let (mut text, mut characters) = (String::new(), self.rest.char_indices().skip(1));
        while let Some((index, character)) = characters.next() {
            match character {
                '\\' if quote == '"' => match characters.next() {
                    Some((_, '"')) => text.push('"'),
                    other => text.extend(['\\'].into_iter().chain(other.map(|(_, next)| next))),
                },
                _ if character == quote => {
                    self.take(index + 1);
                    return Ok(text);
                }
                _ => text.push(character),
            }
        }
        Err(self.at.error(format!("this {quote} is never closed")))
    }

    /// The closing marker's indentation is taken off every line.
    fn heredoc(&mut self, marker: &str) -> Outcome<String> {
        let start = self.at.clone();
        if marker.is_empty() || !marker.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-') {
            return Err(start.error("a heredoc's marker is made of letters, digits, hyphens and underscores"));
        }
        self.take(self.rest.find('\n').map_or(0, |end| end + 1));
        let end = self.rest.find(marker).ok_or_else(|| start.error(format!("the heredoc never ends: add {marker}")))?;
        let body = self.take(end);
        self.take(marker.len());
        let Some((body, indent)) = body.rsplit_once('\n') else { return Ok(String::new()) };
        let lines = body.split('\n').enumerate().map(|(index, line)| {
            line.strip_prefix(indent).or(line.trim().is_empty().then_some("")).ok_or_else(|| {
                start.on(start.line + 1 + index).error(format!("this line must be indented as the closing {marker} is"))
            })
        });
        Ok(lines.collect::<Outcome<Vec<_>>>()?.join("\n"))
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.at.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }
}

pub const MAX_NESTING: usize = 32;
