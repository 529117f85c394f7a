//! `lintel explain`: which route a request takes, and why not the others.

use std::net::IpAddr;
use std::process::ExitCode;

use clap::Args;
use http::uri::Scheme;
use http::{HeaderName, HeaderValue, Method, Request, Uri};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Failure, Input, Output, USAGE, exit_code, remark};
use crate::app::Finding;
use crate::compile::{Reason, Severity};
use crate::model::{Automatic, Config, Route, Subject, TlsPolicy};
use crate::proxy::{self, Explanation, Verdict};

#[derive(Args)]
pub struct Explain {
    /// Such as https://shop.example.com/cart
    #[arg(value_parser = url, required_unless_present = "files")]
    url: Option<Uri>,
    /// The request's method
    #[arg(short = 'X', long, default_value = "GET")]
    method: Method,
    /// A request header; may be repeated
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", value_parser = header)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The address that the request comes from
    #[arg(long, value_name = "IP", default_value = "192.0.2.1")]
    client_ip: IpAddr,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    output: Output,
}

impl Explain {
    pub async fn run(mut self) -> Result<ExitCode, Failure> {
        let url = self.take_url().map_err(|message| Failure { message: message.into(), code: USAGE })?;
        let pipeline = self.input.compile().await?;
        let (config, secure) = (&pipeline.config, url.scheme() == Some(&Scheme::HTTPS));
        let bind = config.listener(&url).map_err(|message| {
            // The listener may be in what could not be read.
            let unread: Vec<_> = pipeline.findings().into_iter().filter(Finding::is_unreadable).collect();
            unread.iter().for_each(|finding| remark(format_args!("{}: {finding}", finding.problem.severity)));
            Failure { message, code: if unread.is_empty() { USAGE } else { 1 } }
        })?;
        let mut request = Request::new(());
        (*request.method_mut(), *request.uri_mut()) = (self.method.clone(), url.clone());
        *request.headers_mut() = self.headers.into_iter().collect();
        let explanation = proxy::explain(config, bind, request, self.client_ip);
        let certificate = secure.then(|| certificate(config, &explanation.host, explanation.tls.as_deref()));

        // An object that was refused the host, or cannot be read, has no route here, and only its problem says why.
        let is_involved = |finding: &Finding| {
            let Some(key) = finding.object.as_ref().filter(|key| pipeline.compiler.report().contains_key(key)) else {
                return true;
            };
            let names_host =
                finding.problem.severity == Severity::Error && finding.problem.message.contains(&explanation.host);
            finding.is_unreadable() || names_host || explanation.routes.iter().any(|it| it.route.origin == key.origin())
        };
        let problems: Vec<_> = pipeline.findings().into_iter().filter(is_involved).collect();

        let mut json = serde_json::to_value(&explanation)?;
        (json["listener"], json["certificate"], json["problems"]) = (json!(bind), json!(certificate), json!(problems));
        self.output.print(&json, || {
            let mut lines = vec![format!("{} {url}", self.method), format!("listener: {bind}")];
            lines.extend(certificate.iter().map(|certificate| format!("certificate: {certificate}")));
            lines.extend(routes(&explanation));
            lines.extend(problems.iter().map(|finding| format!("{}: {finding}", finding.problem.severity)));
            Ok(lines.join("\n") + "\n")
        })?;
        // That another object was refused the host is no fault in the answer.
        Ok(exit_code(problems.iter().filter(|finding| finding.problem.reason != Reason::HOST_TAKEN)))
    }

    /// `-f` takes every word that follows it, and so a URL that comes last.
    fn take_url(&mut self) -> Result<Uri, &'static str> {
        if let Some(url) = self.url.take() {
            return Ok(url);
        }
        let files = &mut self.input.selection.files;
        let last = files.pop().filter(|_| !files.is_empty()).unwrap_or_default();
        let text = last.to_str().filter(|text| text.contains("://"));
        url(text.ok_or("name a URL and the files, as in: lintel explain https://shop.example.com/cart -f site.yaml")?)
    }
}

fn certificate(config: &Config, host: &str, policy: Option<&TlsPolicy>) -> String {
    let Some(policy) = policy else { return "none, so the handshake fails unless a layer-4 route takes it".into() };
    let subject = host.parse().ok().and_then(|host| policy.subject_for(Subject::Host(host)));
    let subjects = [subject.clone(), subject.as_ref().and_then(Subject::wildcard)];
    let managed = subjects.iter().flatten().find_map(|subject| Some((subject, config.certificates.get(subject)?)));
    let source = match (policy.certificates.iter().find(|pair| pair.covers(host)), managed, policy.automatic) {
        (Some(pair), ..) => format!("from a Secret, for {}", flow(pair)),
        (None, Some((subject, request)), Automatic::Managed | Automatic::OnDemand) => {
            match config.automation.plan(subject, request.issuer.as_deref()) {
                Ok(plan) => {
                    let issuers: Vec<_> = plan.issuers.iter().map(|issuer| &*issuer.name).collect();
                    format!("automatic, for {subject}, from the issuer {}", issuers.join(" or else "))
                }
                Err(error) => format!("none can be issued: {error}"),
            }
        }
        (None, _, Automatic::OnDemand) => "on demand, if the operator permits the name".into(),
        _ if !policy.certificates.is_empty() => "from a Secret, but not valid for this name".into(),
        _ => "none of its own, so the default certificate if there is one".into(),
    };
    source
        + if policy.client_auth.is_some() { "; the client is asked for one too, and is taken to send none" } else { "" }
}

fn routes(explanation: &Explanation) -> Vec<String> {
    let mut lines = Vec::new();
    for stream in &explanation.streams {
        lines.push(format!("layer 4, tried first: {} {}", stream.origin, stream.field));
        lines.push(format!("    if {}: {}", flow(&stream.conditions), flow(&stream.action)));
    }
    for considered in &explanation.routes {
        let Route { origin, field, handlers, .. } = &*considered.route;
        let (verdict, details) = match &considered.verdict {
            Verdict::Answers => ("ANSWERS", handlers.iter().map(flow).collect()),
            Verdict::Applies => ("applies", handlers.iter().map(flow).collect()),
            Verdict::Shadowed => ("lost", vec!["it matches too, but comes later".into()]),
            Verdict::Misses(why) => ("lost", vec![why.clone()]),
        };
        lines.push(format!("{verdict}: {origin} {field}"));
        lines.extend(details.iter().map(|detail| format!("    {detail}")));
    }
    lines.push(match &explanation.refusal {
        Some(refusal) => format!("Lintel answers {refusal}"),
        None => format!("result, if every check passes: {} goes to {}", explanation.uri, flow(&explanation.answer)),
    });
    lines
}

/// Like YAML's flow style, without quotes or the outermost braces.
fn flow(value: &impl Serialize) -> String {
    fn text(value: &Value, outermost: bool) -> String {
        match value {
            Value::String(text) => text.replace(char::is_control, " "),
            Value::Array(items) => {
                format!("[{}]", items.iter().map(|item| text(item, false)).collect::<Vec<_>>().join(", "))
            }
            Value::Object(fields) => {
                let fields: Vec<_> =
                    fields.iter().map(|(name, value)| format!("{name}: {}", text(value, false))).collect();
                if outermost { fields.join(", ") } else { format!("{{{}}}", fields.join(", ")) }
            }
            other => other.to_string(),
        }
    }
    text(&json!(value), true)
}

fn url(text: &str) -> Result<Uri, &'static str> {
    let whole = if text.contains("://") { text.to_owned() } else { format!("https://{text}") };
    let url = whole.parse::<Uri>().ok().filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
    url.ok_or("write a URL such as https://shop.example.com/cart, in ASCII and with no spaces")
}

fn header(text: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    let pair: Option<(HeaderName, HeaderValue)> =
        text.split_once(':').and_then(|(name, value)| Some((name.trim().parse().ok()?, value.trim().parse().ok()?)));
    match pair {
        Some((name, _)) if name == http::header::HOST => Err("the host is the URL's: write it there"),
        pair => pair.ok_or("write it as 'Name: value'"),
    }
}
