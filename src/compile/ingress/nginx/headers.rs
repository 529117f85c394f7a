//! The headers that annotations, and ingress-nginx's class, set and change.

use http::{HeaderName, header};

use super::Annotations;
use super::regex::pattern;
use super::snippet::syntax;
use super::variables::Variables;
use crate::compile::ingress::Dialect;
use crate::compile::{Fault, secrets, values};
use crate::model::{
    Handler, HeaderAction, HeaderEdit, HeaderPart, Pattern, Placeholder, Sought, Substitution, Template,
};
use crate::source::Kind;

/// Which request headers reach the backend, by the characters in their names beside letters and digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HeaderNames {
    Hyphens,
    Underscores,
    Any,
}

impl HeaderNames {
    /// Without a snippet that says otherwise.
    pub(super) fn usual(annotations: &Annotations<'_, '_>) -> Self {
        match annotations.dialect {
            Dialect::Lintel => Self::Any,
            Dialect::Nginx if annotations.settings().underscores => Self::Underscores,
            Dialect::Nginx => Self::Hyphens,
        }
    }

    /// Makes a route take these names, in place of its usual ones.
    pub fn impose(self, handlers: &mut Vec<Handler>) {
        for handler in handlers.iter_mut() {
            if let Handler::RequestHeaders(edits) = handler {
                edits.retain(|edit| edit.action != HeaderAction::RemoveUnusual);
            }
        }
        handlers.splice(..0, self.edit().map(|edit| Handler::RequestHeaders(vec![edit])));
    }

    fn edit(self) -> Option<HeaderEdit> {
        let marks = match self {
            Self::Hyphens => "-",
            Self::Underscores => "-_",
            Self::Any => return None,
        };
        Some(HeaderEdit::new(HeaderName::from_static(marks), HeaderAction::RemoveUnusual))
    }
}

/// What ingress-nginx tells every backend, where that differs from what Lintel does.
pub fn forwarded(annotations: &Annotations<'_, '_>) -> Option<Handler> {
    if annotations.dialect != Dialect::Nginx {
        return None;
    }
    let name = HeaderName::from_static;
    let received = |from| HeaderAction::SetUnlessEmpty(Placeholder::Received(name(from)).into());
    let mut edits = vec![
        HeaderEdit::new(name("x-request-id"), received("x-request-id")),
        HeaderEdit::new(name("x-original-forwarded-for"), received("x-forwarded-for")),
        set(name("x-forwarded-for"), Placeholder::ClientIp.into()),
        set(name("x-forwarded-scheme"), Placeholder::Scheme.into()),
        set(name("x-scheme"), Placeholder::Scheme.into()),
    ];
    edits.extend(HeaderNames::usual(annotations).edit());
    Some(Handler::RequestHeaders(edits))
}

/// `rewrites` says that `rewrite-target` applies to the route.
pub fn on_request(
    annotations: &mut Annotations<'_, '_>,
    rewrites: bool,
    from_snippet: Vec<HeaderEdit>,
) -> Option<Handler> {
    let variables = annotations.variables.clone();
    let value = |text| variables.expand(values::header_value(text)?);
    let mut edits = Vec::from_iter(annotations.steer("upstream-vhost", value).map(|host| set(header::HOST, host)));
    if rewrites {
        let prefix = annotations
            .parse("x-forwarded-prefix", |text| variables.with_groups(true).expand(values::header_value(text)?));
        edits.extend(prefix.map(|prefix| set(HeaderName::from_static("x-forwarded-prefix"), prefix)));
    }
    edits.extend(from_snippet);
    (!edits.is_empty()).then_some(Handler::RequestHeaders(edits))
}

pub fn on_response(annotations: &mut Annotations<'_, '_>, from_snippet: Vec<HeaderEdit>) -> Option<Handler> {
    let mut edits = relocate(annotations);
    edits.extend(cookie_attribute(annotations, "proxy-cookie-domain", HeaderPart::CookieDomain));
    edits.extend(cookie_attribute(annotations, "proxy-cookie-path", HeaderPart::CookiePath));
    // ingress-nginx escapes each dollar sign in these, and so does its class.
    let variables = (annotations.dialect != Dialect::Nginx).then(|| annotations.variables.clone());
    let template = |text: &str| variables.as_ref().map_or_else(|| Ok(Template::literal(text)), |it| it.expand(text));
    edits.extend(from_config_map(annotations, "custom-headers", template));
    edits.extend(from_snippet);
    (!edits.is_empty()).then_some(Handler::ResponseHeaders(edits))
}

/// Sets a header for each entry of the ConfigMap that an annotation names.
pub fn from_config_map(
    annotations: &mut Annotations<'_, '_>,
    annotation: &'static str,
    template: impl Fn(&str) -> Result<Template, Fault>,
) -> Vec<HeaderEdit> {
    let Some(name) = annotations.reference(annotation, Kind::ConfigMap) else { return Vec::new() };
    let edits = name.and_then(|name| secrets::config_map(annotations.reader, &name)).and_then(|entries| {
        let edits = entries.iter().map(|(name, value)| match String::from_utf8_lossy(value).trim() {
            "" => Ok(remove(editable(name)?)),
            value => Ok(set(editable(name)?, template(values::header_value(value)?)?).spelt(name)),
        });
        edits.collect()
    });
    annotations.or_deny(annotation, edits).unwrap_or_default()
}

pub fn editable(name: &str) -> Result<HeaderName, Fault> {
    let name = values::header_name(name)?;
    match HeaderEdit::is_reserved(&name) {
        true => Err(Fault::invalid(format!("the header {name} frames the message, and only Lintel sets it"))),
        false => Ok(name),
    }
}

pub fn set(name: HeaderName, value: Template) -> HeaderEdit {
    HeaderEdit::new(name, HeaderAction::Set(value))
}

pub fn remove(name: HeaderName) -> HeaderEdit {
    HeaderEdit::new(name, HeaderAction::Remove)
}

/// Replaces the start of the URL in `Location` and `Refresh`.
fn relocate(annotations: &mut Annotations<'_, '_>) -> Vec<HeaderEdit> {
    const FROM: &str = "proxy-redirect-from";
    const TO: &str = "proxy-redirect-to";
    match (annotations.peek(FROM), annotations.peek(TO)) {
        // `default` replaces the name of nginx's own upstream, which no backend is told.
        (Some("off" | "default"), to) => {
            annotations.text(FROM);
            to.filter(|to| *to == "off").and_then(|_| annotations.text(TO));
            return Vec::new();
        }
        (None, _) | (_, None | Some("off")) => return Vec::new(),
        _ => {}
    }
    let variables = annotations.variables.clone();
    let word = |text| match &words(text)?[..] {
        [word] => Ok(word.clone()),
        _ => Err(Fault::invalid("it must be one word, or be in quotation marks")),
    };
    let from = annotations.parse(FROM, |text| sought(&word(text)?, false, &variables));
    let variables = for_replacement(from.as_ref(), &variables);
    let to = annotations.unless(from.is_none().then_some("proxy-redirect-from is not valid"), |annotations| {
        annotations.parse(TO, |text| variables.expand(&word(text)?))
    });
    let Some((from, to)) = from.zip(to) else {
        annotations.warn(FROM, "nothing is replaced unless both it and proxy-redirect-to are valid");
        return Vec::new();
    };
    let parts = [(header::LOCATION, HeaderPart::Url), (header::REFRESH, HeaderPart::RefreshUrl)];
    parts.map(|(name, part)| substitute(name, Substitution { part, from: from.clone(), to: to.clone() })).into()
}

/// Replaces a cookie's whole domain, or the start of its path.
fn cookie_attribute(annotations: &mut Annotations<'_, '_>, name: &'static str, part: HeaderPart) -> Option<HeaderEdit> {
    let variables = annotations.variables.clone();
    annotations.text(name).filter(|text| *text != "off")?;
    annotations.parse(name, |text| {
        let [from, to] = &words(text)?[..] else {
            return Err(Fault::invalid("write what to replace and its replacement, with a space between"));
        };
        let from = sought(from, part == HeaderPart::CookieDomain, &variables)?;
        let to = for_replacement(Some(&from), &variables).expand(to)?;
        Ok(substitute(header::SET_COOKIE, Substitution { part, from, to }))
    })
}

/// ingress-nginx writes these annotations after a directive as they are, so quotation marks group words.
fn words(text: &str) -> Result<Vec<String>, Fault> {
    let directives = syntax::parse(&format!("directive {text};")).map(<[_; 1]>::try_from);
    let [directive] = directives.ok().and_then(Result::ok).ok_or_else(|| {
        Fault::invalid("a quotation mark is not closed, or a semicolon or a brace is outside quotation marks")
    })?;
    Ok(directive.arguments)
}

/// After `~` or `~*`, an expression. All of the text that it is found in is replaced.
fn sought(text: &str, any_case: bool, variables: &Variables) -> Result<Sought, Fault> {
    let Some(expression) = text.strip_prefix('~') else { return variables.expand(text).map(Sought::Text) };
    let inner = pattern(expression.trim_start_matches('*'), any_case || expression.starts_with('*'))?;
    Ok(Sought::Pattern(Pattern::new(&format!("^.*?(?:{inner}).*$"))?))
}

fn for_replacement(from: Option<&Sought>, variables: &Variables) -> Variables {
    let Some(Sought::Pattern(pattern)) = from else { return variables.clone() };
    let mut variables = variables.with_groups(true);
    for name in pattern.group_names().into_iter().flatten() {
        variables.set(name, Placeholder::Capture(name.into()).into());
    }
    variables
}

fn substitute(name: HeaderName, substitution: Substitution) -> HeaderEdit {
    HeaderEdit::new(name, HeaderAction::Substitute(substitution.into()))
}
