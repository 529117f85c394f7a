//! Makes the field reference in `docs/` from the schemas, and from objects that show each field.

use std::fmt::Write;

use serde_json::Value;

use super::schema::tests::assert_generated;
use super::{LintelConfig, OwnKind, Site, check};

#[test]
fn the_generated_references_are_up_to_date() {
    assert_generated("docs/reference-site.md", &page::<Site>("sites.yaml"));
    assert_generated("docs/reference-config.md", &page::<LintelConfig>("lintelconfigs.yaml"));
}

fn page<K: OwnKind>(file: &str) -> String {
    let examples = std::fs::read_to_string(format!("{}/src/api/reference/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let examples = examples.split("---\n").map(|text| {
        let (title, yaml) = text.strip_prefix("# ").and_then(|text| text.split_once('\n')).unwrap();
        let mut object = serde_yaml::from_str(yaml).unwrap();
        assert_eq!(check::<K>(&mut object), [], "{title}");
        Example { title, yaml, object }
    });
    let (schema, examples) = (K::schema(), examples.collect::<Vec<_>>());
    let mut sections = Vec::new();
    collect(
        "spec",
        &schema["properties"]["spec"],
        examples.iter().enumerate().map(|(index, it)| (index, &it.object["spec"])).collect(),
        &mut sections,
    );

    let kind = K::definition()["spec"]["names"]["kind"].as_str().unwrap();
    let mut page = format!("# {kind} reference\n\n<!-- Generated from src/api. Do not edit. -->\n\n{}\n", text(schema));
    page += "Each field links to a complete object that uses it.\n";
    for section in &sections {
        page += &section.table(&sections, &examples);
    }
    page += "\n## Examples\n";
    for Example { title, yaml, .. } in &examples {
        write!(page, "\n### {title}\n\n```yaml\n{yaml}```\n").unwrap();
    }
    page
}

struct Example<'a> {
    title: &'a str,
    yaml: &'a str,
    object: Value,
}

/// One kind of mapping, under the first path at which it occurs.
struct Section<'a> {
    path: String,
    schema: &'a Value,
    /// What each example has at any of its paths.
    uses: Vec<(usize, &'a Value)>,
}

fn collect<'a>(path: &str, schema: &'a Value, uses: Vec<(usize, &'a Value)>, sections: &mut Vec<Section<'a>>) {
    if let Some(items) = schema.get("items") {
        let uses = uses
            .into_iter()
            .flat_map(|(example, list)| list.as_array().unwrap().iter().map(move |item| (example, item)));
        return collect(&format!("{path}[]"), items, uses.collect(), sections);
    }
    let Some(fields) = schema["properties"].as_object() else { return };
    match sections.iter_mut().find(|section| section.schema["properties"] == schema["properties"]) {
        Some(section) => section.uses.extend(&uses),
        None => sections.push(Section { path: path.into(), schema, uses: uses.clone() }),
    }
    // Routes come first, so that what they share with the site, and with error pages, is described under them.
    let mut fields: Vec<_> = fields.iter().collect();
    fields.sort_by_key(|(name, _)| {
        (!["routes", "match"].contains(&name.as_str()), ["anyOf", "errorPages", "forwardAuth"].contains(&name.as_str()))
    });
    for (name, field) in fields {
        let uses = uses.iter().filter_map(|(example, value)| Some((*example, value.get(name)?)));
        collect(&format!("{path}.{name}"), field, uses.collect(), sections);
    }
}

impl Section<'_> {
    fn table(&self, sections: &[Section<'_>], examples: &[Example<'_>]) -> String {
        let fields = self.schema["properties"].as_object().unwrap();
        let shares = |other: &Section<'_>, name: &str| other.schema["properties"].get(name) == fields.get(name);
        let earlier = sections.iter().take_while(|other| other.path != self.path);
        let twin = earlier.into_iter().find(|other| fields.keys().filter(|name| shares(other, name)).count() >= MANY);
        let (shared, own): (Vec<_>, Vec<_>) =
            fields.iter().partition(|(name, _)| twin.is_some_and(|twin| shares(twin, name)));

        let mut table = format!("\n## {}\n", self.path);
        if !own.is_empty() {
            table += "\n| Field | Type | Meaning |\n|---|---|---|\n";
        }
        for (name, field) in own {
            let uses = sections.iter().filter(|other| shares(other, name)).flat_map(|other| &other.uses);
            let example = self.uses.iter().chain(uses).find(|(_, value)| value.get(name).is_some());
            let (example, _) =
                example.unwrap_or_else(|| panic!("no object in src/api/reference/ shows {}.{name}", self.path));
            let required =
                self.schema["required"].as_array().is_some_and(|names| names.contains(&name.as_str().into()));
            let (link, required) = (anchor(examples[*example].title), if required { "Required. " } else { "" });
            let meaning = text(field).replace('|', r"\|");
            writeln!(table, "| [`{name}`](#{link}) | {} | {required}{meaning} |", type_of(field, sections)).unwrap();
        }
        if let Some(twin) = twin {
            let names = shared.iter().map(|(name, _)| format!("`{name}`")).collect::<Vec<_>>().join(", ");
            write!(table, "\nAs in [{}](#{}): {names}.\n", twin.path, anchor(&twin.path)).unwrap();
        }
        let rules = self.schema["x-kubernetes-validations"].as_array().into_iter().flatten();
        let rules: Vec<_> = rules.filter_map(|rule| rule["message"].as_str()).collect();
        if !rules.is_empty() {
            write!(table, "\nRules: {}.\n", rules.join("; ")).unwrap();
        }
        table
    }
}

fn type_of(schema: &Value, sections: &[Section<'_>]) -> String {
    if let Some(choices) = schema["enum"].as_array() {
        return choices
            .iter()
            .map(|choice| format!("`{}`", choice.to_string().trim_matches('"')))
            .collect::<Vec<_>>()
            .join(", ");
    }
    let section = sections.iter().find(|section| section.schema["properties"] == schema["properties"]);
    match (schema["type"].as_str(), section) {
        (_, Some(section)) => format!("[mapping](#{})", anchor(&section.path)),
        (Some("array"), _) => format!("list of {}", type_of(&schema["items"], sections)),
        (Some("object"), _) => "names and values".into(),
        (Some("string"), _) => "text".into(),
        (Some(other), _) => other.into(),
        (None, _) => "integer or text".into(),
    }
}

fn text(schema: &Value) -> &str {
    schema["description"].as_str().unwrap()
}

/// As GitHub makes it from a heading.
fn anchor(heading: &str) -> String {
    heading.to_lowercase().replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && c != '-', "")
}

/// This many fields in common are named instead of described again.
const MANY: usize = 6;
