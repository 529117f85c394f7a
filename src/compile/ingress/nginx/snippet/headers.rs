//! The directives that set and remove headers.

use http::header;

use super::super::headers::{editable, remove, set};
use super::super::variables::Variables;
use super::{Snippet, not_understood};
use crate::compile::{Fault, values};
use crate::model::{HeaderAction, HeaderEdit};

pub fn edit(directive: &str, arguments: &[&str], variables: &Variables, snippet: &mut Snippet) -> Result<(), Fault> {
    let value = |text| variables.expand(values::header_value(text)?);
    // An empty value removes the header.
    let assign = |name, text: &str| match text {
        "" => Ok(remove(editable(name)?)),
        _ => Ok::<_, Fault>(set(editable(name)?, variables.expand(values::header_value(text)?)?).spelt(name)),
    };
    let lines = || {
        let pairs = arguments.iter().map(|line| line.split_once(':').unwrap_or((line, "")));
        pairs.map(|(name, text)| assign(name.trim(), text.trim())).collect::<Result<Vec<_>, _>>()
    };
    let (request, response) = (&mut snippet.request_headers, &mut snippet.response_headers);
    match (directive, arguments) {
        // Options such as `-s 404` narrow a directive to some responses.
        (_, [first, ..]) if first.starts_with('-') => return Err(Fault::invalid("its options are not supported")),
        // Lintel passes WebSockets on, and manages its connections, without being told.
        ("proxy_set_header", [name, _]) if ["upgrade", "connection"].contains(&&*name.to_ascii_lowercase()) => {}
        ("proxy_set_header" | "grpc_set_header", [name, text]) => request.push(assign(name, text)?),
        ("more_set_input_headers", [_, ..]) => snippet.input_headers.extend(lines()?),
        ("more_clear_input_headers", [_, ..]) => snippet.input_headers.extend(clear(arguments)?),
        ("more_set_headers", [_, ..]) => response.extend(lines()?),
        ("more_clear_headers" | "proxy_hide_header", [_, ..]) => response.extend(clear(arguments)?),
        ("add_header", [name, text] | [name, text, "always"]) => response.push(match editable(name)? {
            name if name == header::CONTENT_TYPE => set(name, value(text)?),
            other => HeaderEdit::new(other, HeaderAction::Add(value(text)?)).spelt(name),
        }),
        _ => return Err(not_understood()),
    }
    Ok(())
}

fn clear(names: &[&str]) -> Result<Vec<HeaderEdit>, Fault> {
    let edits = names.iter().map(|name| match name.trim_end_matches([':', ' ']).strip_suffix('*') {
        Some(start) => Ok(HeaderEdit::new(editable(start)?, HeaderAction::RemovePrefixed)),
        None => Ok(remove(editable(name.trim_end_matches([':', ' ']))?)),
    });
    edits.collect()
}
