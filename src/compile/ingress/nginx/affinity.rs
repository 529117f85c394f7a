//! How an endpoint is chosen: by cookie, by hash or by load.

use std::num::NonZeroUsize;

use http::header;

use super::annotations::{number, one_of};
use super::{Annotations, Place};
use crate::compile::Fault;
use crate::model::{
    Affinity, AffinityCarrier, AffinityCookie, Balance, Handler, HeaderAction, HeaderEdit, Matcher, Pattern,
    Placeholder, TextMatch,
};

pub fn balance(annotations: &mut Annotations<'_, '_>) -> Balance {
    let variables = annotations.variables.clone();
    let sticky = annotations.peek("affinity").is_some_and(|kind| kind.eq_ignore_ascii_case("cookie"));
    let balance = annotations.unless(sticky.then_some("affinity wins"), |annotations| {
        let key = annotations.parse("upstream-hash-by", |text| variables.expand(text));
        let by_load = annotations.unless(key.as_ref().map(|_| "upstream-hash-by wins"), |annotations| {
            annotations.parse("load-balance", one_of(&[("round_robin", false), ("ewma", true)]))
        });
        match key {
            Some(key) if annotations.flag("upstream-hash-by-subset") == Some(true) => {
                let size = annotations.parse("upstream-hash-by-subset-size", number);
                Balance::Subset { key, size: size.unwrap_or(NonZeroUsize::MIN.saturating_add(2)) }
            }
            Some(key) => Balance::Hash(key),
            None if by_load == Some(true) => Balance::LeastRequests,
            None => Balance::RoundRobin,
        }
    });
    if sticky { Balance::RoundRobin } else { balance }
}

pub fn cookie(annotations: &mut Annotations<'_, '_>, place: &Place<'_>) -> Option<Box<Affinity>> {
    let name = cookie_name(annotations)?;
    let own_path = attribute(place.path).ok().filter(|_| !place.is_regex);
    let cookie = AffinityCookie {
        name: name.into(),
        path: annotations.parse("session-cookie-path", attribute).or(own_path).map(Into::into),
        domain: annotations.parse("session-cookie-domain", |text| Ok(text.trim_start_matches('.').parse()?)),
        same_site: same_site(annotations),
        always_secure: annotations.flag("session-cookie-secure") == Some(true),
        max_age: annotations.seconds("session-cookie-max-age"),
        expires: annotations.seconds("session-cookie-expires"),
    };
    let affinity = Affinity {
        carrier: AffinityCarrier::Cookie(cookie),
        lifetime: None,
        idle: None,
        move_on_failure: annotations.flag("session-cookie-change-on-failure") == Some(true),
        rebalance: annotations.parse("affinity-mode", one_of(&[("balanced", true), ("persistent", false)]))
            != Some(false),
    };
    Some(affinity.into())
}

/// Takes `SameSite=None` off the cookie for browsers that refuse it or read it as `Strict`.
pub fn for_old_browsers(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    let name = cookie_name(annotations)?;
    same_site(annotations).filter(|value| *value == "None")?;
    annotations.flag("session-cookie-conditional-samesite-none").filter(|conditional| *conditional)?;
    let pattern = Pattern::new(&format!("^({}=.*); SameSite=None", regex::escape(name))).ok()?;
    let action = HeaderAction::Replace { pattern, with: Placeholder::Capture("1".into()).into() };
    let browser =
        Matcher::Header { name: header::USER_AGENT, value: TextMatch::Regex(Pattern::new(OLD_BROWSERS).ok()?) };
    Some(Handler::when(browser, vec![Handler::ResponseHeaders(vec![HeaderEdit::new(header::SET_COOKIE, action)])]))
}

/// `None` if there is no affinity.
fn cookie_name<'a>(annotations: &mut Annotations<'_, 'a>) -> Option<&'a str> {
    annotations.parse("affinity", one_of(&[("cookie", ())]))?;
    let name = annotations.parse("session-cookie-name", |text| match text.parse::<http::HeaderName>() {
        Ok(_) => Ok(text),
        Err(_) => Err(Fault::invalid(format!("{text:?} is not a cookie's name: use letters, digits, - and _"))),
    });
    Some(name.unwrap_or("INGRESSCOOKIE"))
}

fn same_site(annotations: &mut Annotations<'_, '_>) -> Option<&'static str> {
    annotations.parse("session-cookie-samesite", one_of(&[("None", "None"), ("Lax", "Lax"), ("Strict", "Strict")]))
}

fn attribute(text: &str) -> Result<&str, Fault> {
    match text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b';') {
        true => Ok(text),
        false => Err(Fault::invalid(format!("{text:?} cannot be part of a cookie"))),
    }
}

/// Chrome 51 to 66, iOS 12, and Safari on macOS 10.14.
const OLD_BROWSERS: &str = r"Chrom(e|ium)/(5[1-9]|6[0-6])\.|CPU (iPhone )?OS 12_|Mac OS X 10_14.*Version/.*Safari";
