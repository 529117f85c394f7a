//! What Sites refer to: Secrets, ConfigMaps and the folders that the operator opens.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Shared;
use crate::import::node::Node;
use crate::import::{Outcome, Place};

#[derive(Default)]
pub struct Companions {
    pub objects: Vec<Value>,
    /// The name of the Site that is being lowered, which new objects are named after.
    pub site: String,
    folders: BTreeSet<String>,
    /// The names of the Secrets that the user must make, by what goes into each.
    wanted: Vec<(String, String)>,
}

impl Companions {
    /// The name of an object with this one entry.
    pub fn add(&mut self, kind: &str, purpose: &str, key: &str, text: &str) -> Value {
        let (field, data) = (if kind == "Secret" { "stringData" } else { "data" }, json!({key: text}));
        if let Some(known) = self.objects.iter().find(|object| object["kind"] == kind && object[field] == data) {
            return known["metadata"]["name"].clone();
        }
        let name = self.new_name(purpose);
        self.objects.push(json!({"apiVersion": "v1", "kind": kind, "metadata": {"name": name}, field: data}));
        name.into()
    }

    pub fn open_folder(&mut self, folder: &str) {
        self.folders.insert(folder.into());
    }

    pub fn file_roots(&self) -> Value {
        let is_inside = |path: &str, other: &String| path != other && std::path::Path::new(path).starts_with(other);
        let outermost = self.folders.iter().filter(|path| !self.folders.iter().any(|other| is_inside(path, other)));
        outermost.map(|path| json!({"path": path})).collect()
    }

    fn new_name(&self, purpose: &str) -> String {
        let is_taken = |name: &str| {
            self.objects.iter().any(|it| it["metadata"]["name"] == name) || self.wanted.iter().any(|(_, it)| it == name)
        };
        super::sites::unused(format!("{}-{purpose}", self.site).trim_start_matches('-'), is_taken)
    }
}

impl Shared<'_, '_> {
    /// The name of a Secret that the user must make, since keys and tokens do not belong in the output.
    pub fn ask_for_secret(&mut self, purpose: &str, kind: &str, contents: &str, at: &Place) -> String {
        let known = self.companions.wanted.iter().find(|(known, _)| known == contents).map(|(_, name)| name.clone());
        let name = known.unwrap_or_else(|| self.companions.new_name(purpose));
        self.companions.wanted.push((contents.into(), name.clone()));
        let command = format!("kubectl create secret {kind} {name} {contents}");
        self.session.report(at.error(format!("keys and tokens are not copied, so make this Secret: {command}")));
        name
    }

    pub fn ask_for_key_pair(&mut self, certificate: &str, key: &str, at: &Place) -> String {
        self.ask_for_secret("tls", "tls", &format!("--cert={certificate} --key={key}"), at)
    }

    /// The certificates that these fields of `owner` name or hold, as PEM, if there are any.
    pub fn roots(&mut self, owner: &Node, files: &[&str], inline: &[&str]) -> Outcome<Option<String>> {
        if let Some(provider) = owner.text("ca.provider").filter(|provider| !["file", "inline"].contains(provider)) {
            return Err(owner.at.lacks(format_args!("the trust pool {provider}")));
        }
        owner.dismiss_all(&["ca.pem_files"]);
        let mut roots = String::new();
        for file in files.iter().flat_map(|path| owner.list(path)) {
            let name = file.as_text().unwrap_or_default();
            let disk = self.session.disk;
            let text = disk.read(name.as_ref()).or_else(|_| disk.read(&self.session.folder.join(name)));
            let text = text.map_err(|error| file.at.error(format!("cannot read {name}: {error}")))?;
            let text = String::from_utf8_lossy(&text);
            // A file may have a key beside its certificates.
            let bodies = text.split(BEGIN).skip(1).filter_map(|block| block.split_once(END));
            let found: String = bodies.map(|(body, _)| pem(body)).collect();
            if found.is_empty() {
                return Err(file.at.error(format!("{name} has no certificate in PEM")));
            }
            roots += &found;
        }
        roots.extend(inline.iter().flat_map(|path| owner.texts(path)).map(pem));
        Ok(Some(roots).filter(|roots| !roots.is_empty()))
    }

    /// A `ca` field for the roots, or null.
    pub fn ca(&mut self, owner: &Node, old_field: &str) -> Outcome<Value> {
        let roots = self.roots(owner, &["ca.pem_files", old_field], &["ca.trusted_ca_certs", "trusted_ca_certs"])?;
        Ok(json!(roots.map(|pem| json!({"configMap": self.companions.add("ConfigMap", "ca", "ca.crt", &pem)}))))
    }
}

fn pem(base64: &str) -> String {
    let digits: Vec<_> = base64.chars().filter(|c| !c.is_whitespace()).collect();
    let lines: String = digits.chunks(64).flat_map(|line| line.iter().chain(&['\n'])).collect();
    format!("{BEGIN}\n{lines}{END}\n")
}

const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
const END: &str = "-----END CERTIFICATE-----";
