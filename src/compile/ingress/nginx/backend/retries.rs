//! How long to wait for the backend, and when to try again.

use std::time::Duration;

use crate::compile::Fault;
use crate::compile::ingress::Dialect;
use crate::compile::ingress::nginx::Annotations;
use crate::compile::ingress::nginx::annotations::number;
use crate::model::{Retry, Timeouts};

pub fn timeouts(annotations: &mut Annotations<'_, '_>) -> Timeouts {
    let mut read = |name, default| {
        let own = annotations.seconds(name);
        if own == Some(Duration::ZERO) {
            annotations
                .warn(name, "0 is not a time to wait, so the default holds; write a large number for a long one");
        }
        own.filter(|time| !time.is_zero()).or(annotations.nginx_default(Duration::from_secs(default)))
    };
    let (connect, send) = (read("proxy-connect-timeout", 5), read("proxy-send-timeout", 60));
    Timeouts { connect, send, read: read("proxy-read-timeout", 60), ..Timeouts::default() }
}

pub fn retry(annotations: &mut Annotations<'_, '_>) -> Option<Box<Retry>> {
    let conditions = annotations.parse("proxy-next-upstream", conditions);
    let off = conditions.as_ref().filter(|retry| retry.attempts == 0).map(|_| "proxy-next-upstream is off");
    let (tries, within) = annotations.unless(off, |annotations| {
        (annotations.parse(TRIES, number::<u32>), annotations.seconds("proxy-next-upstream-timeout"))
    });
    let within = within.filter(|time| !time.is_zero());
    if tries.is_some_and(|tries| tries == 0 || tries > MAX_RETRIES + 1) {
        annotations.warn(TRIES, format_args!("no more than {} tries are made", MAX_RETRIES + 1));
    }
    if conditions.is_none() && tries.is_none() && within.is_none() && annotations.dialect != Dialect::Nginx {
        return None;
    }
    let retry = conditions.unwrap_or(Retry { attempts: MAX_RETRIES, ..Retry::default() });
    // To nginx, zero tries means no limit.
    let attempts = tries.unwrap_or(3).checked_sub(1).unwrap_or(MAX_RETRIES).min(retry.attempts);
    Some(Retry { attempts, within, ..retry }.into())
}

fn conditions(text: &str) -> Result<Retry, Fault> {
    let mut retry = Retry { attempts: MAX_RETRIES, not_after_timeouts: true, ..Retry::default() };
    for word in text.split_whitespace() {
        match (word, word.strip_prefix("http_").and_then(|status| status.parse().ok())) {
            (_, Some(status @ 400..=599)) => retry.statuses.push(status),
            ("error" | "invalid_header", _) => {}
            ("timeout", _) => retry.not_after_timeouts = false,
            ("non_idempotent", _) => retry.non_idempotent = true,
            ("off", _) => retry.attempts = 0,
            _ => {
                return Err(Fault::invalid(format!(
                    "{word:?} is not a condition such as error, timeout, http_503 or off"
                )));
            }
        }
    }
    Ok(retry)
}

const TRIES: &str = "proxy-next-upstream-tries";
const MAX_RETRIES: u32 = 10;
