//! Caddy's error routes as error pages.

use http::StatusCode;
use serde_json::{Value, json};

use super::condition::Condition;
use super::routes::{self, Draft, Role};
use super::{actions, values};
use crate::import::{Outcome, Place, Session};

pub struct Page {
    statuses: Vec<u16>,
    pub fields: Value,
}

pub(super) fn lower(drafts: Vec<Draft>, session: &mut Session<'_>) -> Vec<Page> {
    let mut pages = Vec::new();
    let mut headers: Vec<Draft> = Vec::new();
    for draft in routes::joined(drafts).into_iter().filter(|draft| draft.role != Role::Ends) {
        if draft.fields.get("responseHeaders").is_some() && !actions::has_action(&draft.fields) {
            headers.push(draft);
            continue;
        }
        // A page has no routes before it, so it takes along the headers that are set for its errors.
        let mut own = headers.iter().rev().filter(|it| draft.condition.implies(&it.condition));
        let whole = own.try_fold(draft.clone(), |page, it| {
            super::merge::drafts(&Draft { condition: page.condition.clone(), ..it.clone() }, &page)
        });
        pages.extend(session.check(page(whole.unwrap_or(draft))));
    }
    pages
}

/// Gives a route that answers with a bare error the page for it, since Lintel's pages are only for its own failures.
pub fn apply(pages: &[Page], route: &mut Value, at: &Place) -> Outcome<()> {
    let found =
        pages.iter().find_map(|page| Some((page, page.statuses.iter().find(|it| route["respond"]["status"] == **it)?)));
    let Some((page, &status)) = found else { return Ok(()) };
    let text = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason()).unwrap_or_default();
    let filled = |action: &str, key: &str| {
        let mut fields = page.fields.get(action)?.clone();
        let fill = |it: &str| it.replace("{error.status}", &status.to_string()).replace("{error.text}", text);
        fields[key] = json!(fields[key].as_str().map(fill));
        Some(fields)
    };
    let instead = match (filled("respond", "body"), filled("redirect", "to")) {
        (Some(respond), _) => {
            values::extend(&mut route["respond"], respond);
            return Ok(());
        }
        (_, Some(redirect)) => json!({"redirect": redirect}),
        _ if status == 403 => json!({"denyIPs": ["0.0.0.0/0", "::/0"]}),
        _ => return Err(at.warning(format!("this {status} is sent without its error page"))),
    };
    values::remove(route, "respond");
    values::extend(route, instead);
    Ok(())
}

fn page(Draft { condition, mut fields, at, .. }: Draft) -> Outcome<Page> {
    if condition.leaves().iter().any(|leaf| !matches!(leaf, Condition::Status(_))) {
        return Err(at.lacks("an error route that matches on more than the status"));
    }
    let holds = |status: &u16| condition.clone().given(&Condition::Status(*status..=*status)) == Condition::ALWAYS;
    let statuses: Vec<u16> = (400..600).filter(holds).collect();
    // A page lists 64 at most, and Lintel's own errors are all among those that have a name.
    let has_name = |status: u16| StatusCode::from_u16(status).is_ok_and(|it| it.canonical_reason().is_some());
    let is_listed = |status: &&u16| statuses.len() <= 64 || has_name(**status);
    let mut listed = Vec::new();
    for class in statuses.chunk_by(|one, other| one / 100 == other / 100).filter(|_| statuses.len() < 200) {
        match class {
            [first, ..] if class.len() == 100 => listed.push(json!(format!("{}xx", first / 100))),
            _ => listed.extend(class.iter().filter(is_listed).map(|status| json!(status))),
        }
    }
    if fields.get("respond").is_some() && fields["responseHeaders"]["set"].get("Content-Type").is_some() {
        let changes = &mut fields["responseHeaders"];
        let media_type = values::remove(&mut changes["set"], "Content-Type");
        changes["set"] = values::if_any(changes["set"].take());
        *changes = values::if_any(changes.take());
        fields["respond"]["contentType"] = json!(media_type);
    }
    if fields["requestHeaders"] == json!({"set": {"Host": "{hostport}"}}) {
        values::remove(&mut fields, "requestHeaders");
    }
    let fields = values::pruned(fields);
    let keys = |value: &Value| value.as_object().into_iter().flat_map(|map| map.keys().cloned()).collect::<Vec<_>>();
    let known = ["rewrite", "respond", "redirect", "files", "proxy", "url"];
    match [keys(&fields), keys(&fields["proxy"])].concat().into_iter().find(|key| !known.contains(&key.as_str())) {
        Some(key) => Err(at.lacks(format_args!("{key} in an error page"))),
        None if statuses.is_empty() => Err(at.warning("no error has such a status, so this is left out")),
        None => {
            let mut fields = fields;
            fields["statuses"] = listed.into();
            Ok(Page { statuses, fields })
        }
    }
}
