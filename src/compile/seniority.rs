//! Since when each namespace has claimed each host.
//!
//! An object says when it was created, but not when it began to name a host, and whatever it carries its tenant can
//! write. So the leader records claims in ConfigMaps in Lintel's namespace, and every replica ranks by those. A claim
//! that is not recorded is newer than all that are, which is why nothing has to wait for the record.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;

use super::Environment;
use crate::model::{HostPattern, Name};
use crate::source::{ConfigMap, Key, Kind, Object, Objects};

/// The record, as of the last [`update`](Self::update).
#[derive(Default)]
pub struct Seniority {
    pages: Vec<Page>,
    /// With the number of the page that has each.
    lines: BTreeSet<(Line, usize)>,
    /// Each page, and the one that would follow them.
    watched: Vec<Key>,
    touched: Vec<Key>,
}

/// One of the record's ConfigMaps. They are numbered from 0, without gaps.
pub struct Page(Arc<Object<ConfigMap>>);

/// Written as `shop.example.com shop 2030-01-01T00:00:00Z`, and ` certificate` if it is only for that.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Line {
    pub title: Title,
    pub since: Timestamp,
}

/// What a namespace claims, through however many objects.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Title {
    /// A wildcard is given as an Ingress would write it.
    pub host: HostPattern,
    pub namespace: Arc<str>,
    pub extent: Extent,
}

/// A listener with its own address keeps nobody from a host, so its claim must not count as an old one on the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Extent {
    Host,
    Certificate,
}

impl Seniority {
    /// Reads the pages that have changed. Returns the titles whose time may have.
    pub fn update(&mut self, objects: &Objects, environment: &Environment) -> BTreeSet<Title> {
        let (mut titles, mut pages, mut watched) = (BTreeSet::new(), Vec::new(), Vec::new());
        for key in (0..Page::MOST).filter(|_| !environment.files).map(|number| Page::key(number, environment)) {
            let page = objects.get::<ConfigMap>(&key.name);
            watched.push(key);
            let Some(page) = page else { break };
            pages.push(Page(page.clone()));
        }
        for number in 0..pages.len().max(self.pages.len()) {
            let versions = [self.pages.get(number), pages.get(number)];
            if matches!(versions, [Some(old), Some(new)] if Arc::ptr_eq(&old.0, &new.0)) {
                continue;
            }
            let [old, new] = versions.map(|page| page.into_iter().flat_map(Page::lines).collect::<BTreeSet<_>>());
            old.difference(&new).for_each(|line| _ = self.lines.remove(&(line.clone(), number)));
            self.lines.extend(new.difference(&old).map(|line| (line.clone(), number)));
            titles.extend(old.symmetric_difference(&new).map(|line| line.title.clone()));
        }
        let common = watched.len().min(self.watched.len());
        self.touched.extend(watched.iter().skip(common).chain(self.watched.iter().skip(common)).cloned());
        (self.pages, self.watched) = (pages, watched);
        titles
    }

    /// The earliest time that is recorded for a title.
    pub fn since(&self, title: &Title) -> Option<Timestamp> {
        let first = (Line { title: title.clone(), since: Timestamp::MIN }, 0);
        let (line, _) = self.lines.range(first..).next()?;
        (line.title == *title).then_some(line.since)
    }

    pub fn pages(&self) -> &[Page] {
        &self.pages
    }

    /// With the number of the page that has each.
    pub fn lines(&self) -> impl Iterator<Item = &(Line, usize)> {
        self.lines.iter()
    }

    /// Whether this object is a page, or would be the next.
    pub fn reads(&self, key: &Key) -> bool {
        key.kind == Kind::ConfigMap && self.watched.contains(key)
    }

    /// The ConfigMaps for which [`reads`](Self::reads) has changed since the last call.
    pub fn take_touched(&mut self) -> Vec<Key> {
        std::mem::take(&mut self.touched)
    }
}

impl Page {
    pub const FORMAT: &str = "1";
    /// Bounds the memory that tenants can fill with claims.
    pub const MOST: usize = 256;

    pub fn key(number: usize, environment: &Environment) -> Key {
        let name = format!("{}-claims-{number}", environment.class);
        Key::new(Kind::ConfigMap, Name::new(environment.namespace.clone(), name))
    }

    /// `None` if it is in a later format or is not Lintel's, and so must not be overwritten.
    pub fn text(&self) -> Option<&str> {
        let value = |key: &str| str::from_utf8(self.0.spec.data.get(key)?).ok();
        (value("format")? == Self::FORMAT).then(|| value("claims").unwrap_or_default())
    }

    /// Those that make no sense are left out.
    pub fn lines(&self) -> impl Iterator<Item = Line> {
        self.text().unwrap_or_default().lines().filter_map(Line::parse)
    }
}

impl Line {
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split_whitespace();
        let host = match words.next()? {
            "*" => HostPattern::Any,
            host => HostPattern::parse(host, HostPattern::OneLabel).ok()?,
        };
        let (namespace, since) = (words.next()?.into(), words.next()?.parse().ok()?);
        let extent = match words.next() {
            None => Extent::Host,
            Some(CERTIFICATE) => Extent::Certificate,
            Some(_) => return None,
        };
        Some(Self { title: Title { host, namespace, extent }, since })
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.title.host, self.title.namespace, self.since)?;
        match self.title.extent {
            Extent::Host => Ok(()),
            Extent::Certificate => write!(f, " {CERTIFICATE}"),
        }
    }
}

impl Title {
    pub fn new(extent: Extent, host: &HostPattern, claimant: &Key) -> Self {
        Self { host: host.as_one_label(), namespace: claimant.name.namespace.clone(), extent }
    }
}

const CERTIFICATE: &str = "certificate";
