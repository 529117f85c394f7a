//! Whether a name that was first seen in a handshake may get a certificate.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::Semaphore;

use super::backoff::{Failure, Reason, later};
use super::http;
use super::memo::Memo;
use crate::model::{OnDemand, Roots, ServiceUrl, Subject};

pub struct Permission {
    rules: OnDemand,
    client: OnceLock<Result<reqwest::Client, String>>,
    answers: Memo<Subject, Result<(), Failure>>,
    questions: Semaphore,
}

impl Permission {
    pub fn new(rules: OnDemand) -> Self {
        Self { rules, client: OnceLock::new(), answers: Memo::default(), questions: Semaphore::new(MAX_QUESTIONS) }
    }

    pub async fn check(&self, subject: &Subject) -> Result<(), Failure> {
        if self.rules.hosts.iter().any(|set| subject.is_in(set)) {
            return Ok(());
        }
        let Some(url) = &self.rules.ask else {
            return Err(Failure::new(Reason::NotPermitted, "onDemand.hosts does not list it"));
        };
        let ask = async {
            let answer = self.ask(url, subject).await;
            let lifetime = if answer.is_ok() { PERMISSION_LASTS } else { REFUSAL_LASTS };
            (answer, lifetime)
        };
        self.answers.get(subject.clone(), ask).await
    }

    async fn ask(&self, url: &ServiceUrl, subject: &Subject) -> Result<(), Failure> {
        let _turn = self.questions.acquire().await;
        let response = async {
            let client = self.client.get_or_init(|| http::direct(&Roots::default(), TIMEOUT)).clone()?;
            http::fetch(client.get(http::with_query(url, &[("domain", &subject.to_string())])?)).await
        };
        let cause = match response.await {
            Ok(response) if response.status().is_success() => return Ok(()),
            Ok(response) => format!("answered {}", response.status()),
            Err(error) => {
                tracing::warn!(%url, %error, "the on-demand ask endpoint cannot be reached");
                format!("cannot be reached: {error}")
            }
        };
        Err(Failure::new(Reason::NotPermitted, format_args!("the ask endpoint {url} {cause}")))
    }
}

/// The names first demanded in the last hour. It is fed from the store, so it spans replicas and restarts.
#[derive(Default)]
pub struct Budget {
    recent: HashMap<Subject, Timestamp>,
}

impl Budget {
    pub fn note(&mut self, subject: &Subject, since: Timestamp, now: Timestamp) {
        if later(since, HOUR) > now {
            self.recent.retain(|_, since| later(*since, HOUR) > now);
            self.recent.entry(subject.clone()).or_insert(since);
        }
    }

    pub fn spend(&mut self, subject: &Subject, per_hour: u32, now: Timestamp) -> bool {
        self.recent.retain(|_, since| later(*since, HOUR) > now);
        if self.recent.len() < per_hour as usize {
            self.note(subject, now, now);
        }
        self.recent.contains_key(subject)
    }
}

const TIMEOUT: Duration = Duration::from_secs(5);
/// Just long enough for a browser's burst of connections.
const PERMISSION_LASTS: Duration = Duration::from_secs(1);
/// Short, since a customer who has just signed up will try again at once.
const REFUSAL_LASTS: Duration = Duration::from_secs(10);
const MAX_QUESTIONS: usize = 32;
const HOUR: Duration = Duration::from_secs(3600);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_costs_once_and_is_refunded_after_an_hour() {
        let (mut budget, now) = (Budget::default(), Timestamp::now());
        let mut spend = |name: &str, now| budget.spend(&name.parse().unwrap(), 2, now);
        assert_eq!(["a", "b", "a", "c"].map(|name| spend(name, now)), [true, true, true, false]);
        assert!(spend("c", later(now, HOUR)));
    }
}
