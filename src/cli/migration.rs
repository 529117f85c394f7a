//! The migration report of `lintel check`: how each Ingress of ingress-nginx's class will fare.

use std::fmt;

use serde::Serialize;

use crate::app::Pipeline;
use crate::compile::{LiveFields, Remark, Status, Verdict, review};
use crate::source::Key;

#[derive(Serialize)]
#[serde(transparent)]
pub struct Migration(Vec<Review>);

#[derive(Serialize)]
struct Review {
    file: Option<String>,
    object: Key,
    /// The worst of the remarks'.
    verdict: Verdict,
    remarks: Vec<Remark>,
}

impl Migration {
    /// `None` if no Ingress is of that class.
    pub fn of(pipeline: &Pipeline) -> Option<Self> {
        let live = LiveFields::of(&pipeline.config);
        let reviews = pipeline.compiler.report().iter().filter_map(|(key, entry)| {
            let source = pipeline
                .source
                .objects
                .entry(key)
                .filter(|_| matches!(&entry.status, Status::Hosts(served) if served.nginx))?;
            let remarks = review(source.object.meta(), &key.origin(), &entry.problems, &live);
            let verdict = remarks.iter().map(|remark| remark.verdict).fold(Verdict::Works, Verdict::min);
            Some(Review {
                file: source.file.as_ref().map(|file| file.display().to_string()),
                object: key.clone(),
                verdict,
                remarks,
            })
        });
        Some(Self(reviews.collect())).filter(|migration| !migration.0.is_empty())
    }

    pub fn covers(&self, object: &Key) -> bool {
        self.0.binary_search_by(|review| review.object.cmp(object)).is_ok()
    }
}

impl fmt::Display for Migration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Review { file, object, verdict, remarks } in &self.0 {
            file.iter().try_for_each(|file| write!(f, "{file}: "))?;
            writeln!(f, "{object}: {}", label(*verdict))?;
            for Remark { verdict, subject, note } in remarks {
                writeln!(f, "  {:<12} {subject}{}{note}", label(*verdict), if note.is_empty() { "" } else { ": " })?;
            }
        }
        let verdicts = [Verdict::Works, Verdict::Differs, Verdict::Warning, Verdict::Broken, Verdict::Unsupported];
        let count = |verdict| self.0.iter().filter(|review| review.verdict == verdict).count();
        let counts = verdicts.map(|verdict| format!("{} {}", label(verdict), count(verdict)));
        writeln!(f, "\nIngresses from ingress-nginx: {}", counts.join(", "))?;
        writeln!(f, "Its ConfigMap is not read: docs/migrate-ingress-nginx.md says where each setting goes.")
    }
}

fn label(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Unsupported => "unsupported",
        Verdict::Broken => "broken",
        Verdict::Warning => "warning",
        Verdict::Blocked => "blocked",
        Verdict::Differs => "differs",
        Verdict::Works => "works",
        Verdict::NoAction => "no action",
    }
}
