//! A second Ingress for the same host and path, which takes a part of its requests.

use std::num::NonZeroU32;

use super::annotations::{self, NO_EFFECT, number, one_of};
use super::regex::pattern;
use super::variables::Variables;
use super::{Annotations, Place, affinity, backend};
use crate::compile::{Problem, Reason, Severity, values};
use crate::model::{
    Address, Affinity, AffinityCarrier, Backend, Balance, FastCgi, Handler, Matcher, Proxy, Route, TextMatch, Upstream,
};

#[derive(Clone, Debug, PartialEq)]
pub struct Canary {
    /// `None` if its backend is broken, and then it gets nothing.
    address: Option<Address>,
    balance: Balance,
    affinity: Option<Box<Affinity>>,
    /// Requests that go to the canary (`true`) or never do. The first that matches decides.
    choices: Vec<(Matcher, bool)>,
    weight: u32,
    total: u32,
    /// Whether a client with a session stays on its side, if the Ingress says.
    sticky: Option<bool>,
}

impl Canary {
    /// Served as an ordinary Ingress, one whose flag is misspelt could take all of the path's requests.
    pub fn is_asked(annotations: &mut Annotations<'_, '_>) -> bool {
        let flag = annotations.given("canary").and(annotations.text("canary")).map(values::boolean);
        if let Some(Err(fault)) = &flag {
            annotations.report(Severity::Warning, "canary", fault.reason, format_args!("{fault}; it counts as true"));
        }
        flag.is_some_and(|flag| flag != Ok(false))
    }

    pub fn read(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Self {
        let variables = Variables::at(annotations, place);
        let outer = std::mem::replace(&mut annotations.variables, variables);
        let balance = affinity::balance(annotations);
        annotations.variables = outer;
        let weight = annotations.parse("canary-weight", number::<u32>);
        let total = weight.and_then(|_| annotations.parse("canary-weight-total", number)).map_or(100, NonZeroU32::get);
        if weight > Some(total) {
            annotations.warn("canary-weight", format_args!("it is over the total, so it counts as {total}"));
        }
        Self {
            address: backend::upstream(annotations, place.port.as_ref()).map(|upstream| upstream.address),
            balance,
            affinity: affinity::cookie(annotations, place),
            choices: choices(annotations),
            weight: weight.unwrap_or(0).min(total),
            total,
            sticky: annotations.parse(BEHAVIOR, one_of(&[("sticky", true), ("legacy", false)])),
        }
    }

    /// What the canary's author should know about its share of this route of the main Ingress.
    pub fn problem(&self, main: &Route, field: &str) -> Option<Problem> {
        if main.handlers.iter().any(|it| it.answers() && !matches!(it, Handler::Proxy(_))) {
            let message = format!("{} answers this path without a backend, so the canary gets nothing", main.origin);
            return Some(Problem::new(Severity::Warning, field, Reason::ROUTE_CONFLICT, message));
        }
        let has_sessions = self.affinity.is_some() || has_affinity(&main.handlers);
        let message = "it has no effect without affinity, here or on the main Ingress";
        (self.sticky.is_some() && !has_sessions)
            .then(|| Problem::new(Severity::Warning, annotations::field(BEHAVIOR), NO_EFFECT, message))
    }

    fn is_sticky(&self) -> bool {
        self.sticky != Some(false)
    }

    /// Makes each proxy that can end the main route share its requests. All before it holds for both sides.
    pub fn split(&self, handlers: &mut Vec<Handler>) {
        match (handlers.pop(), &self.address) {
            (Some(Handler::Proxy(main)), Some(address)) => handlers.extend(self.share(&main, address)),
            (Some(Handler::FastCgi(main)), Some(address)) => {
                let upstream = Upstream { address: address.clone(), ..main.upstream.clone() };
                let canary = Handler::FastCgi(FastCgi { upstream, ..FastCgi::clone(&main) }.into());
                handlers.extend(self.choose([Handler::FastCgi(main), canary], [None, None], None));
            }
            (Some(Handler::When { matcher, handlers: mut then, mut otherwise }), _) => {
                self.split(&mut then);
                self.split(&mut otherwise);
                handlers.push(Handler::When { matcher, handlers: then, otherwise });
            }
            (last, _) => handlers.extend(last),
        }
    }

    fn share(&self, main: &Proxy, address: &Address) -> Vec<Handler> {
        let main_upstream = main.backends.first().and_then(|backend| backend.upstream.clone());
        let upstream = main_upstream.clone().map(|upstream| Upstream { address: address.clone(), ..upstream });
        let canary = Proxy {
            backends: vec![Backend { weight: 1, handlers: Vec::new(), upstream: upstream.clone() }],
            balance: self.balance.clone(),
            affinity: self.affinity.clone().or_else(|| main.affinity.clone().filter(|_| self.is_sticky())),
            ..main.clone()
        };
        let sides = [main.clone(), canary].map(|proxy| Handler::Proxy(proxy.into()));
        self.choose(sides, [main_upstream, upstream], main.affinity.as_deref())
    }

    /// Each pair is the main Ingress's and then the canary's. `affinity` is the main Ingress's.
    fn choose(
        &self,
        sides: [Handler; 2],
        upstreams: [Option<Upstream>; 2],
        affinity: Option<&Affinity>,
    ) -> Vec<Handler> {
        let to = |is_canary: bool| vec![sides[usize::from(is_canary)].clone()];
        let own_cookie =
            cookie_name(self.affinity.as_deref()).filter(|own| self.is_sticky() && Some(*own) != cookie_name(affinity));
        let returning = own_cookie.map(|name| (Matcher::Cookie { name: name.into(), value: TextMatch::Present }, true));
        let choices = self.choices.iter().cloned().chain(returning);
        let mut handlers: Vec<_> = choices.map(|(matcher, is_canary)| Handler::when(matcher, to(is_canary))).collect();
        if self.weight == 0 {
            return [handlers, to(false)].concat();
        }
        let [main, canary] = upstreams;
        let backends = vec![
            Backend { weight: self.total - self.weight, handlers: to(false), upstream: main },
            Backend { weight: self.weight, handlers: to(true), upstream: canary },
        ];
        let affinity = affinity.filter(|_| self.is_sticky()).cloned().map(Box::new);
        handlers.push(Handler::Proxy(Proxy { backends, affinity, ..Proxy::default() }.into()));
        handlers
    }
}

fn choices(annotations: &mut Annotations<'_, '_>) -> Vec<(Matcher, bool)> {
    let words =
        || [("always", true), ("never", false)].map(|(word, is_canary)| (TextMatch::Exact(word.into()), is_canary));
    let mut choices = Vec::new();
    if let Some(name) = annotations.parse("canary-by-header", values::header_name) {
        let value = annotations.text("canary-by-header-value").map(|value| TextMatch::Exact(value.into()));
        let value = value.or_else(|| {
            annotations.parse("canary-by-header-pattern", |text| Ok(TextMatch::Regex(pattern(text, false)?)))
        });
        let values = value.map_or_else(|| words().into(), |value| vec![(value, true)]);
        // ingress-nginx looks the header up as a variable, in whose name a hyphen is an underscore.
        let twin = values::header_name(&name.as_str().replace('_', "-")).ok().filter(|twin| *twin != name);
        for name in [name].into_iter().chain(twin) {
            let header = |value: &TextMatch| Matcher::Header { name: name.clone(), value: value.clone() };
            choices.extend(values.iter().map(|(value, is_canary)| (header(value), *is_canary)));
        }
    }
    if let Some(name) = annotations.text("canary-by-cookie") {
        choices.extend(words().map(|(value, is_canary)| (Matcher::Cookie { name: name.into(), value }, is_canary)));
    }
    choices
}

fn has_affinity(handlers: &[Handler]) -> bool {
    match handlers.last() {
        Some(Handler::Proxy(proxy)) => proxy.affinity.is_some(),
        Some(Handler::When { handlers, .. }) => has_affinity(handlers),
        _ => false,
    }
}

fn cookie_name(affinity: Option<&Affinity>) -> Option<&str> {
    match &affinity?.carrier {
        AffinityCarrier::Cookie(cookie) => Some(&cookie.name),
        AffinityCarrier::Header(_) => None,
    }
}

const BEHAVIOR: &str = "affinity-canary-behavior";
