//! Every annotation that the manual says acts, held to a request that shows it: once without it, and once with it.

mod cases;
mod rig;

use std::collections::BTreeSet;

use futures::future::{LocalBoxFuture, join_all};

use self::rig::{Rig, Subject};
use super::*;

struct Case {
    /// `name: value`. In it and in `beside`, `{host}` is the Ingress's host and `{lab}` the address of the backend.
    annotation: &'static str,
    /// What both Ingresses have.
    beside: &'static [&'static str],
    /// Makes the objects, from an Ingress that sends `/` to the backend.
    objects: fn(Ingress, &Rig) -> String,
    observe: for<'s> fn(&'s Subject<'s>) -> LocalBoxFuture<'s, String>,
    without: &'static str,
    with: &'static str,
}

impl Case {
    fn name(&self) -> &'static str {
        self.annotation.split_once(": ").unwrap().0
    }

    fn ingress_name(&self, given: bool) -> String {
        format!("{}-{}", if given { "with" } else { "without" }, self.name())
    }
}

#[test]
fn every_annotation_that_acts_has_a_case_that_differs_with_it() {
    let manual = std::fs::read_to_string(repository("docs/annotations.md")).unwrap();
    let rows = manual.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` | "));
    let acting: BTreeSet<_> = rows.filter(|(_, does)| !does.starts_with("**")).map(|(name, _)| name).collect();
    let shown: BTreeSet<_> = cases::all().iter().filter(|case| case.without != case.with).map(Case::name).collect();
    assert_eq!(acting.symmetric_difference(&shown).collect::<Vec<_>>(), [&""; 0]);
}

#[tokio::test]
async fn each_annotation_changes_what_a_request_gets_and_check_says_that_it_acts() {
    let (rig, cases) = (Rig::start().await, cases::all());
    let objects = cases.iter().flat_map(|case| [false, true].map(|given| rig.objects(case, given)));
    let lintel = rig.serve(objects.collect::<Vec<_>>().join("---\n")).await;
    let report = lintel.files().lintel(&["check", "--nginx-class", "nginx", "-f", "main.yaml"]).stdout;

    let wrong = join_all(cases.iter().map(async |case| {
        let mut seen = Vec::new();
        for given in [false, true] {
            let subject = Subject::new(&rig, &lintel, &case.ingress_name(given), given);
            seen.push((case.observe)(&subject).await.replace(&subject.host, "HOST"));
        }
        let verdict = report::verdict(&report, &case.ingress_name(true), case.name());
        let is_right = seen == [case.without, case.with] && ["works", "differs"].contains(&&*verdict);
        (!is_right).then(|| format!("{}: {seen:?} for {:?}; {verdict}", case.annotation, [case.without, case.with]))
    }));
    let wrong: Vec<_> = wrong.await.into_iter().flatten().collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
