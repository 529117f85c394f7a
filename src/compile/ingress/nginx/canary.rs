//! A second Ingress for the same host and path, which takes a part of its requests.

use super::annotations::{number, one_of};
use super::regex::pattern;
use super::{Annotations, Place, affinity};
use crate::compile::values;
use crate::model::{
    Address, Affinity, AffinityCarrier, Backend, Balance, Handler, Matcher, Proxy, TextMatch, Upstream,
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
    /// A client with a session stays on its side.
    sticky: bool,
}

impl Canary {
    pub fn read(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Self {
        let total = annotations.parse("canary-weight-total", number::<u32>).filter(|total| *total > 0).unwrap_or(100);
        Self {
            address: place.port.as_ref().map(|port| port.upstream.address.clone()),
            balance: affinity::balance(annotations),
            affinity: affinity::cookie(annotations, place),
            choices: choices(annotations),
            weight: annotations.parse("canary-weight", number::<u32>).unwrap_or(0).min(total),
            total,
            sticky: annotations.parse("affinity-canary-behavior", one_of(&[("sticky", true), ("legacy", false)]))
                != Some(false),
        }
    }

    /// Makes each proxy that can end the main route share its requests. All before it holds for both sides.
    pub fn split(&self, handlers: &mut Vec<Handler>) {
        match (handlers.pop(), &self.address) {
            (Some(Handler::Proxy(main)), Some(address)) => handlers.extend(self.share(&main, address)),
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
            affinity: self.affinity.clone().or_else(|| main.affinity.clone().filter(|_| self.sticky)),
            ..main.clone()
        };
        let to = |is_canary| vec![Handler::Proxy(if is_canary { &canary } else { main }.clone().into())];
        let own_cookie = cookie_name(self.affinity.as_deref())
            .filter(|own| self.sticky && Some(*own) != cookie_name(main.affinity.as_deref()));
        let returning = own_cookie.map(|name| (Matcher::Cookie { name: name.into(), value: TextMatch::Present }, true));
        let choices = self.choices.iter().cloned().chain(returning);
        let mut handlers: Vec<_> = choices.map(|(matcher, is_canary)| Handler::when(matcher, to(is_canary))).collect();
        if self.weight == 0 {
            return [handlers, to(false)].concat();
        }
        let backends = vec![
            Backend { weight: self.total - self.weight, handlers: to(false), upstream: main_upstream },
            Backend { weight: self.weight, handlers: to(true), upstream },
        ];
        let affinity = main.affinity.clone().filter(|_| self.sticky);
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
        choices.extend(
            values.into_iter().map(|(value, is_canary)| (Matcher::Header { name: name.clone(), value }, is_canary)),
        );
    }
    if let Some(name) = annotations.text("canary-by-cookie") {
        choices.extend(words().map(|(value, is_canary)| (Matcher::Cookie { name: name.into(), value }, is_canary)));
    }
    choices
}

fn cookie_name(affinity: Option<&Affinity>) -> Option<&str> {
    match &affinity?.carrier {
        AffinityCarrier::Cookie(cookie) => Some(&cookie.name),
        AffinityCarrier::Header(_) => None,
    }
}
