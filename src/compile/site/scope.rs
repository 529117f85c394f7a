//! What every part of one object's translation needs, and the parsing of values that they share.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use ipnet::IpNet;

use crate::api::{CaSource, Cidr, DurationText};
use crate::compile::{Fault, Problems, Reader, Reason, secrets, values};
use crate::model::{Authorities, Handler, Name, Origin, Pattern, Placeholder, Route, Template};
use crate::source::Kind;

/// Its methods give `None` for a mistake, which they have then reported.
pub struct Scope<'a, 'r> {
    pub reader: &'r mut Reader<'a>,
    pub problems: &'r mut Problems,
    pub origin: Origin,
    /// Where references point.
    pub namespace: Arc<str>,
    /// The expression whose groups `{re.*}` means at this point.
    pub captures: Option<Pattern>,
}

pub const BROKEN_PROTECTION: Handler = refuse("a protection of the route is broken");
pub const BROKEN_ROUTE: Handler = refuse("the route is broken");

impl<'a, 'r> Scope<'a, 'r> {
    pub fn new(origin: Origin, namespace: Arc<str>, reader: &'r mut Reader<'a>, problems: &'r mut Problems) -> Self {
        Self { reader, problems, origin, namespace, captures: None }
    }

    pub fn name(&self, name: &str) -> Name {
        Name::new(self.namespace.clone(), name)
    }

    /// A route for every request.
    pub fn route(&self, field: &str, handlers: Vec<Handler>) -> Route {
        Route { origin: self.origin.clone(), field: field.into(), handlers, ..Route::default() }
    }

    pub fn check<T>(&mut self, field: impl Display, result: Result<T, impl Into<Fault>>) -> Option<T> {
        self.problems.check(field, result)
    }

    pub fn invalid(&mut self, field: impl Display, message: impl Into<String>) {
        self.problems.error(field, Reason::INVALID_VALUE, message);
    }

    pub fn refuse<T>(&mut self, field: impl Display, message: impl Into<String>) -> Option<T> {
        self.invalid(field, message);
        None
    }

    pub fn warn(&mut self, field: impl Display, message: impl Into<String>) {
        self.problems.warning(field, Reason::INVALID_VALUE, message);
    }

    /// Translates each item of a list, so that all mistakes in it are reported.
    pub fn each<T, U>(
        &mut self,
        field: impl Display,
        items: &[T],
        mut translate: impl FnMut(&mut Self, &str, &T) -> Option<U>,
    ) -> Vec<Option<U>> {
        items.iter().enumerate().map(|(index, item)| translate(self, &format!("{field}[{index}]"), item)).collect()
    }

    /// Like [`each`](Self::each), but one mistake fails the list.
    pub fn all<T, U>(
        &mut self,
        field: impl Display,
        items: &[T],
        translate: impl FnMut(&mut Self, &str, &T) -> Option<U>,
    ) -> Option<Vec<U>> {
        self.each(field, items, translate).into_iter().collect()
    }

    pub fn template(&mut self, field: impl Display, text: &str) -> Option<Template> {
        let template = self.check(&field, Template::parse(text))?;
        let groups = self.captures.as_ref().map(Pattern::group_names).unwrap_or_default();
        let exists =
            |name: &str| name.parse().map_or(groups.contains(&Some(name)), |number: usize| number < groups.len());
        let missing = template.placeholders().find(|it| matches!(it, Placeholder::Capture(name) if !exists(name)));
        match (missing, &self.captures) {
            (None, _) => Some(template),
            (Some(missing), Some(pattern)) => self.refuse(field, format!("{{{missing}}} is not a group of {pattern}")),
            (Some(missing), None) => {
                self.refuse(field, format!("{{{missing}}} needs a pathRegex in the route's match"))
            }
        }
    }

    /// A key for counting or hashing.
    pub fn key(&mut self, field: impl Display, text: Option<&str>) -> Option<Template> {
        text.map_or(Some(Placeholder::ClientIp.into()), |text| self.template(field, text))
    }

    /// The outer `None` is a mistake, and the inner one a field that is not set.
    pub fn duration(&mut self, field: impl Display, text: Option<&DurationText>) -> Option<Option<Duration>> {
        self.check(field, text.map(|text| values::duration(text)).transpose())
    }

    /// A duration that zero makes no sense for.
    pub fn period(&mut self, field: impl Display, text: Option<&DurationText>) -> Option<Option<Duration>> {
        match self.duration(&field, text)? {
            Some(Duration::ZERO) => self.refuse(field, "it must be more than zero"),
            period => Some(period),
        }
    }

    pub fn networks(&mut self, field: impl Display, ranges: &[Cidr]) -> Option<Vec<IpNet>> {
        self.all(field, ranges, |scope, field, range| scope.check(field, values::network(range)))
    }

    pub fn roots(&mut self, field: impl Display, source: &CaSource) -> Option<Authorities> {
        let (kind, name) = match (&source.secret, &source.config_map) {
            (Some(secret), None) => (Kind::Secret, self.name(secret)),
            (None, Some(map)) => (Kind::ConfigMap, self.name(map)),
            _ => return self.refuse(field, "set exactly one of secret, configMap"),
        };
        let key = source.key.as_deref().unwrap_or(secrets::CA_KEY);
        let read = secrets::authorities_under(self.reader, kind, &name, key, source.crl_key.as_deref());
        let (roots, faults) = self.check(&field, read)?;
        faults.into_iter().for_each(|fault| self.problems.error(&field, fault.reason, fault.message));
        Some(roots)
    }
}

const fn refuse(reason: &'static str) -> Handler {
    Handler::Refuse { status: StatusCode::SERVICE_UNAVAILABLE, reason }
}
