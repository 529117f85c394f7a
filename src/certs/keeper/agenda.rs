//! When each name is looked at next, and whose job starts when there is room.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::time::Duration;

use jiff::Timestamp;

use crate::certs::backoff::between;
use crate::certs::job::Task;
use crate::model::{IssuerKind, Subject};

#[derive(Default)]
pub struct Agenda {
    timers: BTreeSet<(Timestamp, Subject)>,
    times: HashMap<Subject, Timestamp>,
    queues: [Queue; Lane::ALL.len()],
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Subject>,
    /// A name that jumped the queue is in it twice, and its later place is skipped.
    members: HashSet<Subject>,
    running: usize,
}

/// Jobs of one lane never wait for those of another, so a slow CA delays no internal certificate.
#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    Local,
    Orders,
    Questions,
}

impl Lane {
    const ALL: [Self; 3] = [Self::Local, Self::Orders, Self::Questions];

    pub fn of(task: &Task) -> Self {
        match task {
            Task::Issue(issue) => match issue.issuers.first().map(|issuer| &issuer.kind) {
                Some(IssuerKind::Internal { .. }) if !issue.needs_permission => Self::Local,
                _ => Self::Orders,
            },
            Task::RemoveOrder => Self::Orders,
            Task::AskRenewal(_) | Task::AskManagers => Self::Questions,
            Task::Describe(_) | Task::RemoveCertificate => Self::Local,
        }
    }

    fn width(self) -> usize {
        match self {
            Self::Local => 4,
            Self::Orders => 16,
            Self::Questions => 8,
        }
    }
}

impl Agenda {
    pub fn set_timer(&mut self, subject: &Subject, time: Option<Timestamp>) {
        if let Some(old) = self.times.remove(subject) {
            self.timers.remove(&(old, subject.clone()));
        }
        if let Some(time) = time {
            self.times.insert(subject.clone(), time);
            self.timers.insert((time, subject.clone()));
        }
    }

    pub fn idle_time(&self) -> Duration {
        self.timers.first().map_or(LONGEST_SLEEP, |(time, _)| between(Timestamp::now(), *time).min(LONGEST_SLEEP))
    }

    pub fn pop_due(&mut self, now: Timestamp) -> Option<Subject> {
        let (_, subject) = self.timers.first().filter(|(time, _)| *time <= now)?.clone();
        self.set_timer(&subject, None);
        Some(subject)
    }

    pub fn enqueue(&mut self, subject: &Subject, lane: Lane, is_urgent: bool) {
        let queue = &mut self.queues[lane as usize];
        let is_new = queue.members.insert(subject.clone());
        if is_urgent && queue.waiting.front() != Some(subject) {
            queue.waiting.push_front(subject.clone());
        } else if is_new {
            queue.waiting.push_back(subject.clone());
        }
    }

    pub fn pop_startable(&mut self) -> Option<(Subject, Lane)> {
        Lane::ALL.into_iter().find_map(|lane| {
            let Queue { waiting, members, running } = &mut self.queues[lane as usize];
            let mut next = std::iter::from_fn(|| waiting.pop_front_if(|_| *running < lane.width()));
            Some((next.find(|subject| members.remove(subject))?, lane))
        })
    }

    pub fn started(&mut self, lane: Lane) {
        self.queues[lane as usize].running += 1;
    }

    pub fn finished(&mut self, lane: Lane) {
        self.queues[lane as usize].running -= 1;
    }
}

/// Timers are in wall-clock time, which goes on while a machine is suspended and can be set.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
