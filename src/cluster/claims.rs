//! Keeps the record of claims: adds those that are new, and drops those that have been gone for a while.
//!
//! Claims are added in the order in which they already rank, one page at a time and by compare-and-swap. So whatever
//! part of the work is done when a leader dies, recording has moved no claim ahead of another.

#[cfg(test)]
mod tests;

use std::future::pending;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;
use tokio::time::{Instant, sleep_until};

use super::Write;
use super::gateway::MANAGED_BY;
use crate::compile::seniority::{Line, Page, Title};
use crate::compile::{Compiler, Environment};

#[derive(Default)]
pub struct Recorder {
    /// The record or the claims may have changed since the last look.
    pub is_stale: bool,
    last_look: Option<Instant>,
    look_at: Option<Instant>,
    /// The recorded titles that no object claims, and when each is dropped.
    lapsing: HashMap<Title, Instant>,
    /// What was last logged to be in the way.
    obstacle: Option<String>,
}

impl Recorder {
    /// Waits until there is something to [`plan`](Self::plan) although nothing has changed.
    pub async fn due(&mut self) {
        let Some(time) = self.look_at else { return pending().await };
        sleep_until(time).await;
        (self.look_at, self.is_stale) = (None, true);
    }

    pub fn plan(&mut self, compiler: &Compiler, environment: &Environment, time: Timestamp) -> Option<Write> {
        let now = Instant::now();
        if !self.is_stale {
            return None;
        }
        self.look_at = self.last_look.map(|last| last + PAUSE).filter(|rested| *rested > now);
        if self.look_at.is_some() {
            return None;
        }
        (self.is_stale, self.last_look) = (false, Some(now));

        let pages = compiler.seniority().pages();
        if let Some(number) = pages.iter().position(|page| page.text().is_none()) {
            let key = Page::key(number, environment);
            self.complain(format!("{key} is not in format {}: upgrade again, or delete it", Page::FORMAT));
            return None;
        }
        let new = self.survey(compiler, now);
        let has_room = |number: &usize| pages.get(*number).and_then(Page::text).is_none_or(|text| text.len() < FULL);
        let open = (0..Page::MOST).find(has_room);
        match open {
            None => self.complain("the record is full: remove hosts, or serve some with another class".into()),
            Some(_) => self.obstacle = None,
        }

        let has_lapsed = |line: &Line| self.lapsing.get(&line.title).is_some_and(|end| *end <= now);
        let lapsed = || compiler.seniority().lines().find(|(line, _)| has_lapsed(line)).map(|(_, number)| *number);
        let number = open.filter(|_| !new.is_empty()).or_else(lapsed)?;
        let kept = pages.get(number).into_iter().flat_map(Page::lines).filter(|line| !has_lapsed(line));
        let mut text: String = kept.map(|line| format!("{line}\n")).collect();
        // The last leader's clock may have been ahead of ours.
        let mut since = compiler.seniority().lines().map(|(line, _)| line.since).fold(time, Timestamp::max);
        for title in new {
            if text.len() >= FULL {
                break;
            }
            since = since.checked_add(STEP).unwrap_or(since);
            text += &format!("{}\n", Line { title, since });
        }

        let labels = json!({MANAGED_BY: "lintel", "lintel.dev/class": environment.class, "lintel.dev/state": "claims"});
        let object = json!({"metadata": {"labels": labels}, "data": {"format": Page::FORMAT, "claims": text}});
        let write = if number < pages.len() { Write::apply } else { Write::create };
        Some(write(Page::key(number, environment), object))
    }

    /// Notes the titles that have lost their last claim. Returns those that are not recorded, in order of rank.
    fn survey(&mut self, compiler: &Compiler, now: Instant) -> Vec<Title> {
        let (mut claimed, mut new) = (HashSet::default(), Vec::new());
        for (title, rank) in compiler.claims() {
            match rank.since() {
                Some(_) => _ = claimed.insert(title),
                None => new.push((rank, title)),
            }
        }
        let gone = compiler.seniority().lines().map(|(line, _)| &line.title).filter(|title| !claimed.contains(*title));
        let lapsing = gone.map(|title| (title.clone(), self.lapsing.get(title).copied().unwrap_or(now + GRACE)));
        self.lapsing = lapsing.collect();
        self.look_at = self.lapsing.values().min().copied();
        new.sort_unstable();
        new.into_iter().map(|(_, title)| title).filter(|title| claimed.insert(title.clone())).collect()
    }

    fn complain(&mut self, obstacle: String) {
        if self.obstacle.as_ref() != Some(&obstacle) {
            tracing::error!(
                reason = obstacle,
                "new claims on hosts are not recorded, so they rank by their objects' age"
            );
        }
        self.obstacle = Some(obstacle);
    }
}

/// Between two looks, each of which goes through all the claims and makes at most one write.
const PAUSE: Duration = Duration::from_secs(1);
/// Long enough to delete and recreate an object, or to put back an IngressClass that was removed by mistake.
const GRACE: Duration = Duration::from_secs(600);
/// About a thousand claims. Each write sends a whole page, and each replica then fetches it.
const FULL: usize = 64 * 1024;
const STEP: SignedDuration = SignedDuration::from_micros(1);
