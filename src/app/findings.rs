//! Problems, with the file and the object that each is in.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;

use super::Pipeline;
use crate::cluster;
use crate::compile::{Problem, Reason, Report, Severity};
use crate::model::Bind;
use crate::source::{Fault, Key, Objects};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub file: Option<String>,
    pub object: Option<Key>,
    #[serde(flatten)]
    pub problem: Problem,
}

impl Finding {
    pub fn of(key: &Key, objects: &Objects, report: &Report) -> Vec<Self> {
        let file = || Some(objects.entry(key)?.file.as_ref()?.display().to_string());
        let finding = |problem| Self { file: file(), object: Some(key.clone()), problem };
        cluster::problems(key, objects, report).into_iter().map(finding).collect()
    }

    pub fn is_unreadable(&self) -> bool {
        self.problem.reason.0 == "Unreadable"
    }

    fn log(&self) {
        let (file, object) = (self.file.as_deref(), self.object.as_ref().map(tracing::field::display));
        let (reason, problem) = (self.problem.reason.0, &self.problem);
        match problem.severity {
            Severity::Error => tracing::error!(file, object, reason, "{problem}"),
            Severity::Warning => tracing::warn!(file, object, reason, "{problem}"),
        }
    }
}

impl From<&Fault> for Finding {
    fn from(fault: &Fault) -> Self {
        let problem = cluster::unreadable(&fault.flaw);
        Self { file: Some(fault.file.display().to_string()), object: fault.object.clone(), problem }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.iter().try_for_each(|file| write!(f, "{file}: "))?;
        self.object.iter().try_for_each(|object| write!(f, "{object}: "))?;
        self.problem.fmt(f)
    }
}

/// The problems of the config being served. Each is logged once, when it appears.
#[derive(Default)]
pub struct Findings(BTreeMap<Option<Key>, Vec<Finding>>);

impl Findings {
    pub fn update(&mut self, pipeline: &Pipeline, touched: &BTreeSet<Key>, unbound: &BTreeMap<Bind, String>) {
        let ports = unbound.iter().map(|(bind, cause)| {
            let message = format!("cannot listen on {bind}: {cause}");
            Finding { file: None, object: None, problem: Problem::new(Severity::Error, "", PORT_UNAVAILABLE, message) }
        });
        self.set(None, pipeline.source.faults.iter().map(Finding::from).chain(ports).collect());
        for key in touched {
            self.set(Some(key.clone()), pipeline.findings_of(key));
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Finding> {
        self.0.values().flatten()
    }

    fn set(&mut self, key: Option<Key>, findings: Vec<Finding>) {
        let known = self.0.remove(&key).unwrap_or_default();
        if known != findings {
            findings.iter().filter(|finding| !known.contains(finding)).for_each(Finding::log);
        }
        if !findings.is_empty() {
            self.0.insert(key, findings);
        }
    }
}

const PORT_UNAVAILABLE: Reason = Reason("PortUnavailable");
