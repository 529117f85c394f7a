//! What the parsers of small values, of records in ConfigMaps and of nginx's languages, promise for any input.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::SignedDuration;

use super::gateway::Allocation;
use super::ingress::class::Dialect;
use super::ingress::nginx::snippet::syntax::{self, Directive};
use super::ingress::nginx::url::Url;
use super::ingress::nginx::variables::Variables;
use super::ingress::nginx::{limits, regex};
use super::seniority::Line;
use super::values;
use crate::fuzz::{first_line, text};
use crate::model::{Address, Name, Part, Pattern};
use crate::source::{ConfigMap, Meta, Object};

pub fn quantity(input: &[u8]) {
    let text = text(input);
    if let Ok(duration) = values::duration(&text) {
        assert!(duration <= Duration::from_secs(3650 * 86400));
        assert_eq!(values::duration(&format!("{}.{:06}s", duration.as_secs(), duration.subsec_micros())), Ok(duration));
        if let Ok(other) = text.parse::<SignedDuration>() {
            assert!(other.unsigned_abs().abs_diff(duration) <= Duration::from_micros(1), "{other} is not {duration:?}");
        }
    }
    if let Ok(size) = values::size(&text) {
        assert_eq!(values::size(&size.to_string()), Ok(size));
    }
    // Sizes beyond this are rounded.
    if let Some(size) = limits::size(&text).ok().filter(|size| *size < 1 << 53) {
        let binary = if text.ends_with(['k', 'K', 'm', 'M', 'g', 'G']) { "i" } else { "" };
        assert_eq!(values::size(&format!("{}{binary}", text.trim_start_matches('+'))), Ok(size));
    }
}

pub fn network(input: &[u8]) {
    let text = text(input);
    let Ok(network) = values::network(&text) else { return };
    assert_eq!(values::network(&network.to_string()), Ok(network));
    if let Ok(address) = text.parse::<std::net::IpAddr>() {
        assert!(network.contains(&address.to_canonical()), "it misses the client that it names");
    }
}

pub fn port_allocation(input: &[u8]) {
    let read = |ports: &[u8]| {
        let spec = ConfigMap { data: [("ports".into(), ports.to_vec().into())].into() };
        Allocation::read(Some(&Object { meta: Meta::default(), spec })).expect("it states no later format")
    };
    let allocation = read(input);
    let written = &allocation.data()["ports"];
    assert_eq!(read(written.as_bytes()), allocation);
    let inner: BTreeSet<_> = written.lines().filter_map(|line| line.rsplit(' ').next()).collect();
    assert_eq!(inner.len(), written.lines().count(), "two Gateways share a port");
}

pub fn recorded_claim(input: &[u8]) {
    let Some(line) = Line::parse(&text(input)) else { return };
    let written = line.to_string();
    assert_eq!(written.lines().count(), 1);
    assert_eq!(Line::parse(&written), Some(line));
}

pub fn nginx_snippet(input: &[u8]) {
    fn write(directives: &[Directive]) -> String {
        let quoted = |word: &String| format!("\"{}\" ", word.replace('\\', r"\\").replace('"', "\\\""));
        let written = directives.iter().map(|directive| {
            let words: String = [&directive.name].into_iter().chain(&directive.arguments).map(quoted).collect();
            words + &directive.block.as_ref().map_or(";".into(), |block| format!("{{{}}}", write(block)))
        });
        written.collect()
    }

    let text = text(input);
    let Ok(directives) = syntax::parse(&text) else { return };
    assert!(directives.is_sorted_by_key(|directive| directive.line));
    assert!(directives.iter().all(|directive| (1..=text.lines().count()).contains(&directive.line)));
    let written = write(&directives);
    assert_eq!(syntax::parse(&written).map(|again| write(&again)), Ok(written));
}

pub fn nginx_variables(input: &[u8]) {
    let text = text(input);
    let mut variables = Variables::of(&Name::new("shop", "web")).with_groups(true);
    let Ok(template) = variables.expand(&text) else { return };
    if !text.contains('$') {
        assert_eq!(template.as_literal(), Some(&*text), "braces mean nothing to nginx");
    }
    assert!(template.parts().iter().all(|part| !matches!(part, Part::Text(text) if text.contains('\0'))));
    variables.set("saved", template.clone());
    assert_eq!(variables.expand("${saved}"), Ok(template), "a value is expanded a second time");
}

pub fn nginx_url(input: &[u8]) {
    let text = text(input);
    let Ok(url) = Url::parse(&text, None, &Variables::default(), Dialect::Lintel) else { return };
    let Address::External { host, port } = &url.upstream.address else { panic!("it is not a host and a port") };
    assert!(url.authority.parse::<http::HeaderValue>().is_ok());
    if let Some(other) = reqwest::Url::parse(&text).ok().filter(|_| !text.contains('$')) {
        assert_eq!(other.port_or_known_default(), Some(*port));
        assert!(other.domain().is_none_or(|domain| domain.trim_end_matches('.') == host.as_str()));
    }
}

/// The first line is the expression, and the rest is searched.
pub fn nginx_regex(input: &[u8]) {
    let text = text(input);
    let (source, subject) = first_line(&text);
    if let Some(groups) = regex::path_pattern(source).ok().and_then(|path| path.captures(subject).ok()?) {
        // `\K` moves the start of a match.
        assert!(
            groups[0].as_ref().is_some_and(|whole| whole.start == 0) || source.contains(r"\K"),
            "it is not anchored"
        );
    }
    // Apart from these, the two dialects agree on ASCII.
    if text.is_ascii() && !["[", "+", r"\<", r"\>"].iter().any(|differs| source.contains(differs)) {
        let matches = |pattern: Result<Pattern, _>| pattern.ok()?.is_match(subject).ok();
        let both = matches(regex::pattern(source, true)).zip(matches(Pattern::new(&format!("(?i){source}"))));
        assert!(both.is_none_or(|(translated, direct)| translated == direct), "translating changes what it matches");
    }
}
