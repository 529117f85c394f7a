//! Keeps the catalog and the manual in step. The integration tests hold each row of the manual to a request.

use super::{Entry, PREFIX, SECTIONS, Support, entries};

#[test]
fn the_generated_table_of_annotations_is_up_to_date() {
    let count = |support| entries().filter(|entry| entry.support == support).count();
    let (acts, needless, unsupported) = (count(Support::Acts), count(Support::Needless), count(Support::Unsupported));
    let mut page = format!(
        "<!-- Generated from src/compile/ingress/nginx/catalog.rs by `UPDATE_GENERATED=1 cargo test --lib generated`. -->\n\
         # ingress-nginx annotations\n\n\
         These work on any Ingress that Lintel serves, with the prefix `{PREFIX}`. Of the {} below,\n\
         {acts} act, {needless} are accepted and need no action, and {unsupported} are not supported.\n\n\
         A value that is not valid is ignored with a warning. If it is part of a protection, the Ingress's routes answer\n\
         503 until it is mended. So does a protection that is misspelt or has another prefix. Other unknown keys only warn.\n\
         [Moving from ingress-nginx](migrate-ingress-nginx.md) has the defaults of the class `nginx`, the variables and the snippets.\n",
        entries().count(),
    );
    for (title, entries) in SECTIONS {
        page += &format!("\n## {title}\n\n| Annotation | What it does | Unlike ingress-nginx |\n|---|---|---|\n");
        page.extend(entries.iter().map(row));
    }
    crate::api::assert_generated("docs/annotations.md", &page);
}

fn row(entry: &Entry) -> String {
    let lead = match entry.support {
        Support::Acts => "",
        Support::Needless => "**No action.** ",
        Support::Unsupported => "**Not supported.** ",
    };
    format!("| `{}` | {lead}{} | {} |\n", entry.name, entry.does, entry.differs.unwrap_or_default())
}
