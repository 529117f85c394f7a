//! The one task that knows, for every name, what is wanted and what is stored. It sleeps until something changes or is
//! due, so its cost does not depend on how many names there are.

mod agenda;
mod decide;
mod report;
mod slot;
mod stored;
mod view;

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};

use self::agenda::{Agenda, Lane};
use self::slot::Slot;
pub use self::stored::Stored;
use self::view::{Purpose, Surroundings, View};
use super::Context;
use super::backoff::{Failure, Reason};
use super::job::{Job, Outcome, Task};
use super::on_demand::Budget;
use super::settings::Settings;
use super::state::Phase;
use crate::model::{CertificateRequest, DefaultCertificate, KeyPair, SharedMap, Subject};

pub enum Message {
    Configured(Arc<Requests>, Arc<Settings>),
    Stored(Stored),
    Waiting(Waiter),
    /// A handshake was served this on-demand certificate.
    Used(Subject),
    Finished(Subject, Lane, Box<Result<Outcome, Failure>>),
}

pub type Requests = SharedMap<Subject, CertificateRequest>;

/// A handshake that found no certificate.
pub struct Waiter {
    pub subject: Subject,
    /// Set if the name is permitted an order, to the issuer that its Site picked.
    pub demand: Option<Option<Arc<str>>>,
    pub reply: oneshot::Sender<Option<KeyPair>>,
}

pub struct Keeper {
    context: Arc<Context>,
    /// `None` until the first config. Nothing is decided before that and the store's listing have both come.
    requests: Option<Arc<Requests>>,
    settings: Arc<Settings>,
    settings_changed_at: Timestamp,
    /// The fingerprint of the stored internal root.
    root: Option<String>,
    slots: HashMap<Subject, Box<Slot>>,
    agenda: Agenda,
    budget: Budget,
}

impl Keeper {
    pub fn new(context: Arc<Context>) -> Self {
        Self {
            context,
            requests: None,
            settings: Arc::default(),
            settings_changed_at: Timestamp::now(),
            root: None,
            slots: HashMap::new(),
            agenda: Agenda::default(),
            budget: Budget::default(),
        }
    }

    pub async fn run(mut self, mut messages: mpsc::UnboundedReceiver<Message>) {
        loop {
            match tokio::time::timeout(self.agenda.idle_time(), messages.recv()).await {
                Ok(Some(message)) => self.receive(message),
                Ok(None) => return,
                Err(_) => {}
            }
            while let Some(subject) = self.agenda.pop_due(Timestamp::now()) {
                self.review(&subject);
            }
            while let Some((subject, lane)) = self.agenda.pop_startable() {
                self.start(subject, lane);
            }
        }
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Configured(requests, settings) => self.configure(requests, settings),
            Message::Stored(stored) => self.stored(stored),
            Message::Waiting(waiter) => self.wait(waiter),
            Message::Used(subject) => self.change(&subject, |slot| slot.is_used = true),
            Message::Finished(subject, lane, result) => {
                self.agenda.finished(lane);
                if let Err(failure) = &*result
                    && failure.reason != Reason::Superseded
                {
                    self.context.metrics.failed("", failure.reason);
                    tracing::warn!(%subject, reason = %failure.reason, error = %failure, "cannot keep a certificate");
                }
                self.change(&subject, |slot| slot.finish(*result));
            }
        }
    }

    fn configure(&mut self, requests: Arc<Requests>, settings: Arc<Settings>) {
        let old_requests = self.requests.replace(requests.clone());
        let old_settings = std::mem::replace(&mut self.settings, settings.clone());
        let is_all_new = old_requests.is_none() || !Arc::ptr_eq(&old_settings, &settings);
        let old_requests = old_requests.unwrap_or_default();
        if !is_all_new && Arc::ptr_eq(&old_requests, &requests) {
            return;
        }
        let mut changed = differences(&old_requests, &requests);
        if is_all_new || changed.iter().any(|subject| subject.host().ip().is_some()) {
            let address =
                requests.iter().map(|(subject, _)| subject).filter(|subject| subject.host().ip().is_some()).min();
            self.context.held.address.store(address.cloned().map(Arc::new));
        }
        if is_all_new {
            changed.extend(default_subject(&old_settings).into_iter().chain(default_subject(&settings)).cloned());
        }
        for subject in &changed {
            let pick = requests.get(subject).map(|request| request.issuer.clone());
            let pick = pick.or((default_subject(&settings) == Some(subject)).then_some(None));
            self.slots.entry(subject.clone()).or_default().configure(pick);
        }
        if is_all_new {
            self.settings_changed_at = Timestamp::now();
            let managers_changed = !Arc::ptr_eq(&old_settings.managers, &settings.managers);
            self.slots.values_mut().for_each(|slot| slot.settings_changed(managers_changed));
            return self.review_all();
        }
        changed.iter().for_each(|subject| self.review(subject));
    }

    fn stored(&mut self, stored: Stored) {
        let (subject, demanded) = match stored {
            Stored::Certificate(subject, mut held) => {
                held.iter_mut().for_each(|held| held.spread_questions(self.slots.len()));
                let demanded = held.as_ref().and_then(|held| held.about.on_demand.clone());
                self.change(&subject, |slot| slot.set_held(held));
                (subject, demanded)
            }
            Stored::Order(subject, ordered) => {
                let order = ordered.as_ref().map(|ordered| &ordered.order);
                self.context.challenges.set(&subject, order.and_then(|order| order.challenge.as_ref()));
                let demanded = order.and_then(|order| order.on_demand.clone());
                self.change(&subject, |slot| slot.set_ordered(ordered));
                (subject, demanded)
            }
            Stored::Root(root) => {
                self.context.upkeep.wake();
                if std::mem::replace(&mut self.root, root) != self.root {
                    self.settings_changed_at = Timestamp::now();
                    self.review_all();
                }
                return;
            }
            Stored::Upkept => return self.context.upkeep.wake(),
            Stored::Loaded => {
                self.context.loaded.set(()).ok();
                self.settings_changed_at = Timestamp::now();
                return self.review_all();
            }
        };
        if let Some(demanded) = demanded {
            self.budget.note(&subject, demanded.since, Timestamp::now());
        }
    }

    fn wait(&mut self, Waiter { mut subject, demand, reply }: Waiter) {
        let is_configured = |subject: &Subject| self.slots.get(subject).is_some_and(|slot| slot.configured.is_some());
        let demand = demand.filter(|_| !is_configured(&subject));
        if demand.is_none() && !is_configured(&subject) {
            subject = subject.wildcard().filter(is_configured).unwrap_or(subject);
        }
        if demand.is_some() && !self.admit(&subject) {
            return;
        }
        self.change(&subject, |slot| slot.wait(reply, demand));
    }

    /// Only a name that has no certificate yet counts against the limit.
    fn admit(&mut self, subject: &Subject) -> bool {
        let per_hour = self.settings.automation.on_demand.as_ref().map_or(0, |rules| rules.orders_per_hour);
        let is_known = self.slots.get(subject).is_some_and(|slot| slot.held.is_some());
        let is_admitted = is_known || self.budget.spend(subject, per_hour, Timestamp::now());
        if !is_admitted {
            tracing::warn!(%subject, per_hour, "no certificate on demand, since onDemand.ordersPerHour is used up");
        }
        self.context.metrics.demanded(if is_admitted { "permitted" } else { "limited" });
        is_admitted
    }

    fn change(&mut self, subject: &Subject, change: impl FnOnce(&mut Slot)) {
        change(self.slots.entry(subject.clone()).or_default());
        self.review(subject);
    }

    /// Each replica's map has its own order, so they start on different names and seldom compete.
    fn review_all(&mut self) {
        let subjects: Vec<_> = self.slots.keys().cloned().collect();
        subjects.iter().for_each(|subject| self.review(subject));
    }

    /// Brings what is served, reported and planned for a name up to date.
    fn review(&mut self, subject: &Subject) {
        let Some(view) = self.view(subject) else { return };
        let (now, state, next) = (view.now, view.state(&self.context.store), view.next());
        let own = view.slot.pair().filter(|_| view.is_served());
        let is_on_demand = matches!(view.purpose, Purpose::OnDemand(..));
        self.context.held.set(subject, own, is_on_demand && !view.slot.is_used);
        let (served, changes_at) = (view.served().cloned(), view.changes_at());
        let is_worth_waiting = state.as_ref().is_some_and(|state| state.phase == Phase::Pending);

        let has_changed = self.context.states.set(subject, state);
        let Some(slot) = self.slots.get_mut(subject) else { return };
        if !is_worth_waiting {
            slot.waiters.drain(..).for_each(|reply| drop(reply.send(served.clone())));
        }
        let next = next.filter(|_| !slot.is_busy);
        if let Some((_, task)) = next.as_ref().filter(|(time, _)| *time <= now) {
            self.agenda.enqueue(subject, Lane::of(task), !slot.waiters.is_empty());
        }
        self.agenda.set_timer(
            subject,
            next.map(|(time, _)| time).filter(|time| *time > now).into_iter().chain(changes_at).min(),
        );
        if slot.is_empty(now) {
            self.slots.remove(subject);
        }
        if let (Subject::Wildcard(parent), true) = (subject, has_changed) {
            let is_child = |host: &str| host.split_once('.').is_some_and(|(_, rest)| rest == parent.as_str());
            let children =
                self.slots.keys().filter(|other| matches!(other, Subject::Host(host) if is_child(host.as_str())));
            children.cloned().collect::<Vec<_>>().iter().for_each(|child| self.review(child));
        }
    }

    /// Decides again, since the name may have waited long for its turn.
    fn start(&mut self, subject: Subject, lane: Lane) {
        let Some(view) = self.view(&subject).filter(|view| !view.slot.is_busy) else { return };
        let Some((_, task)) = view.next().filter(|(time, task)| *time <= view.now && Lane::of(task) == lane) else {
            return self.review(&subject);
        };
        let job = Job {
            context: self.context.clone(),
            settings: self.settings.clone(),
            subject: subject.clone(),
            held: view.slot.pair().cloned(),
            certificate_version: view.slot.held.as_ref().map(|held| held.version.clone()),
            order_version: view.slot.ordered.as_ref().map(|ordered| ordered.version.clone()),
            root: self.root.clone(),
        };
        self.agenda.started(lane);
        self.change(&subject, Slot::begin);
        tokio::spawn(run_job(job, task, lane));
    }

    fn view<'a>(&'a self, subject: &'a Subject) -> Option<View<'a>> {
        let requests = self.requests.as_ref().filter(|_| self.context.loaded.initialized())?;
        let surroundings = Surroundings {
            requests,
            settings: &self.settings,
            settings_changed_at: self.settings_changed_at,
            root: self.root.as_deref(),
            replica: &self.context.replica,
            slots: &self.slots,
        };
        View::new(surroundings, subject, Timestamp::now())
    }
}

async fn run_job(job: Job, task: Task, lane: Lane) {
    let (context, subject) = (job.context.clone(), job.subject.clone());
    let result = AssertUnwindSafe(job.run(task)).catch_unwind().await;
    let result = result.unwrap_or_else(|_| Err(Failure::new(Reason::Internal, "the job panicked; see the log")));
    context.tell(Message::Finished(subject, lane, result.into()));
}

/// The subjects that came, went or are asked for in another way.
fn differences(old: &Requests, new: &Requests) -> Vec<Subject> {
    let terms = |request: &CertificateRequest| (request.issuer.clone(), request.exact);
    let changed = new.compare(old).filter(|(_, old, new)| old.map(terms) != new.map(terms));
    let mut changed: Vec<_> = changed.map(|(subject, ..)| subject.clone()).collect();
    fastrand::shuffle(&mut changed);
    changed
}

fn default_subject(settings: &Settings) -> Option<&Subject> {
    match &settings.automation.default_certificate {
        Some(DefaultCertificate::Automatic(subject)) => Some(subject),
        _ => None,
    }
}
