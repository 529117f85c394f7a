//! The directives that decide what becomes of a request: `if`, `return`, `rewrite`, `allow` and `deny`.

use http::{StatusCode, header};
use ipnet::IpNet;

use super::super::headers::set;
use super::super::redirects::is_url;
use super::super::regex::pattern;
use super::{Directive, RETURNED, Scope, SnippetReader, Step, not_understood};
use crate::compile::{Fault, values};
use crate::model::{
    Handler, Matcher, NginxVariable, Part, PathMatch, Pattern, Placeholder, Rewrite, Template, TextMatch,
};

impl SnippetReader<'_, '_, '_> {
    pub(super) fn condition(&mut self, arguments: &[&str], block: &[Directive], scope: Scope) -> Result<Step, Fault> {
        let mut words = arguments.to_vec();
        let first = words.first_mut().ok_or_else(not_understood)?;
        *first = first.strip_prefix('(').ok_or_else(not_understood)?;
        let opens_alone = first.is_empty();
        let last = words.last_mut().ok_or_else(not_understood)?;
        *last = last.strip_suffix(')').ok_or_else(not_understood)?;
        let end = words.len() - usize::from(words.last() == Some(&""));
        let matcher = self.matcher(words.get(usize::from(opens_alone)..end).unwrap_or_default())?;

        // What these do outlasts the block, which the handlers of a condition cannot express.
        let outlasts = |inner: &&Directive| match inner.name.as_str() {
            "rewrite" => {
                !inner.arguments.last().is_some_and(|last| ["redirect", "permanent"].contains(&&**last) || is_url(last))
            }
            name => ["set", "if"].contains(&name),
        };
        if let Some(inner) = block.iter().find(outlasts) {
            return Err(Fault::invalid(format!("this use of {} is not supported inside it", inner.name)));
        }
        let on_path = matches!(matcher, Matcher::Path(PathMatch::Regex(_)));
        let outer = std::mem::take(&mut self.variables);
        self.variables = outer.with_groups(on_path);
        let mut handlers = self.block(block, scope, Vec::new()).into_handlers();
        self.variables = outer;
        if let Matcher::Path(PathMatch::Regex(pattern)) = &matcher {
            handlers.insert(0, capture(pattern.clone()));
        }
        Ok(Step::Run(Handler::when(matcher, handlers)))
    }

    pub(super) fn answer(&self, arguments: &[&str]) -> Result<Handler, Fault> {
        let (status, text) = match *arguments {
            [url] if is_url(url) => ("302", Some(url)),
            ["444"] => return Ok(Handler::Abort),
            [status] => (status, None),
            [status, text] => (status, Some(text)),
            _ => return Err(not_understood()),
        };
        let status = status.parse::<StatusCode>().ok().filter(|status| (200..600).contains(&status.as_u16()));
        let status = status.ok_or_else(|| Fault::invalid("it needs a status from 200 to 599"))?;
        Ok(match (status.as_u16(), text.map(|text| self.variables.expand(text)).transpose()?) {
            (301..=303 | 307 | 308, Some(location)) => Handler::Redirect { status, location },
            (400.., None) => Handler::Refuse { status, reason: RETURNED },
            (_, body) => {
                let respond = Handler::Respond { status, body: body.unwrap_or_default() };
                let Some(media_type) = &self.default_type else { return Ok(respond) };
                let typed = set(header::CONTENT_TYPE, Template::literal(values::header_value(media_type)?));
                Handler::when(Matcher::All(Vec::new()), vec![Handler::ResponseHeaders(vec![typed]), respond])
            }
        })
    }

    pub(super) fn rewrite(&self, arguments: &[&str], scope: Scope) -> Result<Step, Fault> {
        let (expression, target, flag) = match *arguments {
            [expression, target] => (expression, target, ""),
            [expression, target, flag @ ("last" | "break" | "redirect" | "permanent")] => (expression, target, flag),
            _ => return Err(not_understood()),
        };
        let pattern = pattern(expression, false)?;
        let redirects = is_url(target) || ["redirect", "permanent"].contains(&flag);
        // The request's own query follows the target's, unless that ends in a question mark.
        let extended: String = match target.strip_suffix('?') {
            Some(bare) if redirects || bare.contains('?') => bare.into(),
            Some(_) => target.into(),
            None if target.contains('?') => format!("{target}&$args"),
            None if redirects => format!("{target}$is_args$args"),
            None => target.into(),
        };
        let variables = self.variables.with_groups(true);
        let status = if flag == "permanent" { StatusCode::MOVED_PERMANENTLY } else { StatusCode::FOUND };
        let redirect = |text: &str| variables.expand(text).map(|location| Handler::Redirect { status, location });
        let action = match flag {
            _ if redirects && extended.strip_prefix(target) == Some("&$args") => Handler::When {
                matcher: Matcher::Value { of: Placeholder::Query.into(), value: TextMatch::Exact("".into()) }.into(),
                handlers: vec![redirect(target)?],
                otherwise: vec![redirect(&extended)?],
            },
            _ if redirects => redirect(&extended)?,
            // nginx would look for a location again, and the new path may be behind another's protections.
            "" | "last" if scope == Scope::Route => {
                return Err(Fault::invalid("only break, redirect and permanent are supported here"));
            }
            _ => Handler::Rewrite(Rewrite::Uri(variables.expand(&extended)?)),
        };
        let (matcher, handlers) = (Matcher::Path(PathMatch::Regex(pattern.clone())), vec![capture(pattern), action]);
        Ok(if redirects || flag.is_empty() {
            Step::Run(Handler::when(matcher, handlers))
        } else {
            Step::Last(matcher, handlers)
        })
    }

    fn matcher(&self, words: &[&str]) -> Result<Matcher, Fault> {
        let (variable, operator, operand) = match *words {
            [variable] => (variable, "!~", "^0?$"),
            [variable, operator, operand] => (variable, operator, operand),
            _ => return Err(not_understood()),
        };
        if !variable.starts_with('$') || (operator.ends_with('=') && operand.contains('$')) {
            return Err(not_understood());
        }
        let value = match operator.trim_start_matches('!') {
            "=" => TextMatch::Exact(operand.into()),
            kind @ ("~" | "~*") => TextMatch::Regex(pattern(operand, kind == "~*")?),
            _ => return Err(not_understood()),
        };
        // As a path it is compared decoded, so that no escape avoids the condition.
        let matcher = match (self.variables.expand(variable)?, value) {
            (of, TextMatch::Exact(text)) if of == Placeholder::Path.into() => Matcher::Path(PathMatch::Exact(text)),
            (of, TextMatch::Regex(pattern)) if of == Placeholder::Path.into() => {
                Matcher::Path(PathMatch::Regex(pattern))
            }
            // nginx takes it from the header unchecked. Here it is empty until the password has been checked.
            (of, _) if of.parts().contains(&Part::Value(Placeholder::User)) => {
                return Err(Fault::invalid("$remote_user cannot be used in a condition"));
            }
            // A condition is written for what nginx compares, which is the parameter with its escapes.
            (of, value) => match of.parts() {
                [Part::Value(Placeholder::QueryParameter(name))] => {
                    Matcher::Value { of: NginxVariable::Argument(name.clone()).into(), value }
                }
                _ => Matcher::Value { of, value },
            },
        };
        Ok(if operator.starts_with('!') { Matcher::Not(matcher.into()) } else { matcher })
    }
}

/// Each rule allows (`true`) or denies some ranges, and the first that holds a client decides.
pub fn address_rules(rules: Vec<(bool, Vec<IpNet>)>) -> Option<Handler> {
    let (mut allowed, mut denied) = (Vec::new(), Vec::new());
    for (allows, ranges) in rules {
        match allows {
            true => allowed.extend(ranges),
            false => denied.push(Matcher::All(vec![
                Matcher::ClientIp(ranges),
                Matcher::Not(Matcher::ClientIp(allowed.clone()).into()),
            ])),
        }
    }
    let refusal = Handler::Refuse { status: StatusCode::FORBIDDEN, reason: "a snippet denies the address" };
    (!denied.is_empty()).then(|| Handler::when(Matcher::AnyOf(denied), vec![refusal]))
}

/// Replaces a match with itself, which leaves its groups as the request's captures.
pub fn capture(pattern: Pattern) -> Handler {
    Handler::Rewrite(Rewrite::Replace { pattern, with: Placeholder::Capture("0".into()).into() })
}
