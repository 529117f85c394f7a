//! Turns text with nginx's `$variables` into templates.

use std::collections::BTreeMap;

use super::{Annotations, Place};
use crate::compile::ingress::Dialect;
use crate::compile::{Fault, Reason};
use crate::model::{HostPattern, Name, NginxVariable, Part, Placeholder, Template};

/// The variables that have a value at some point in an annotation.
#[derive(Clone, Default)]
pub struct Variables {
    /// Those that `set` has defined, and the Ingress's own.
    defined: BTreeMap<String, Template>,
    /// Whether `$1` to `$9` are the groups of an expression on the path.
    groups: bool,
    /// Whether `$http_a_b` also reads the header `a_b`. A proxy in front that removes `a-b` may let that one through, so
    /// this is only for places that the header reaches because someone asked for underscores.
    pub twins: bool,
}

impl Variables {
    pub fn of(ingress: &Name) -> Self {
        let own = [("namespace", &ingress.namespace), ("ingress_name", &ingress.name)];
        Self { defined: own.map(|(name, value)| (name.into(), Template::literal(&**value))).into(), ..Self::default() }
    }

    /// With those that ingress-nginx sets in a rule's location.
    pub fn at(annotations: &Annotations<'_, '_>, place: &Place<'_>) -> Self {
        let (ingress, twins) = (annotations.name(), annotations.dialect == Dialect::Nginx);
        let port = place.port.as_ref().map(|port| port.number.to_string()).unwrap_or_default();
        let upstream = format!("{}-{}-{port}", ingress.namespace, place.service_name);
        let mut variables = Self { groups: place.is_regex, twins, ..Self::of(ingress) };
        let texts = [
            ("service_name", place.service_name),
            ("service_port", &port),
            ("location_path", place.path),
            ("proxy_upstream_name", &upstream),
            ("proxy_host", &upstream),
        ];
        for (name, text) in texts {
            variables.set(name, Template::literal(text));
        }
        variables.name_server(place.host);
        let groups = place.path.split("(?").skip(1).filter(|_| place.is_regex);
        let names = groups.filter_map(|group| group.trim_start_matches('P').strip_prefix('<')?.split_once('>'));
        for (name, _) in names {
            variables.set(name, Placeholder::Capture(name.into()).into());
        }
        variables
    }

    /// `$server_name` is the rule's host, also for a request that names an alias.
    pub fn name_server(&mut self, host: &HostPattern) {
        if let HostPattern::Exact(host) = host {
            self.set("server_name", Template::literal(host.as_str()));
        }
    }

    /// For the name of a server, which no request may choose. `$host` stands for the rule's own.
    pub fn expand_name(&self, text: &str, own: Option<&HostPattern>) -> Result<Box<str>, Fault> {
        let mut fixed = self.clone();
        if let Some(HostPattern::Exact(own)) = own {
            for name in ["host", "http_host", "best_http_host", "server_name"] {
                fixed.set(name, Template::literal(own.as_str()));
            }
        }
        let why = "a server's name cannot depend on the request; $host needs a rule with one exact host";
        fixed.expand(text)?.as_literal().map(Into::into).ok_or_else(|| Fault::new(Reason::UNSUPPORTED, why))
    }

    pub fn with_groups(&self, groups: bool) -> Self {
        Self { groups, ..self.clone() }
    }

    pub fn set(&mut self, name: &str, value: Template) {
        self.defined.insert(name.into(), value);
    }

    pub fn expand(&self, text: &str) -> Result<Template, Fault> {
        if text.contains(|c: char| c.is_control() && !c.is_whitespace()) {
            return Err(Fault::invalid("it holds a control character"));
        }
        let text = text.replace("$is_args$args", "${is_args_args}").replace("$is_args$query_string", "${is_args_args}");
        let (mut parts, mut rest) = (Vec::new(), text.as_str());
        while let Some((before, after)) = rest.split_once('$') {
            let (name, after) = split_name(after);
            parts.push(Part::Text(before.into()));
            match self.defined.get(name) {
                Some(value) => parts.extend(value.parts().iter().cloned()),
                None if name.is_empty() => parts.push(Part::Text("$".into())),
                None if name == "request" => {
                    parts.extend(self.expand("$request_method $request_uri $server_protocol")?.parts().iter().cloned());
                }
                None => parts.push(Part::Value(self.placeholder(name)?)),
            }
            rest = after;
        }
        parts.push(Part::Text(rest.into()));
        // Each `set` could double the one before.
        let size = |part: &Part| if let Part::Text(text) = part { text.len() } else { VALUE_SIZE };
        match parts.iter().map(size).sum::<usize>() <= MAX_SIZE {
            true => Ok(parts.into_iter().collect()),
            false => Err(Fault::invalid(format!("a value is longer than {MAX_SIZE} bytes"))),
        }
    }

    fn placeholder(&self, name: &str) -> Result<Placeholder, Fault> {
        let found = match name.split_once('_') {
            _ if name.starts_with(|c: char| c.is_ascii_digit()) => {
                self.groups.then(|| Placeholder::Capture(name.into()))
            }
            Some(("http", header)) => of_header(&header.to_ascii_lowercase(), self.twins),
            Some(("cookie", cookie)) => Some(Placeholder::Nginx(NginxVariable::Cookie(cookie.into()))),
            Some(("arg", parameter)) => Some(Placeholder::QueryParameter(parameter.into())),
            _ => named(&name.to_ascii_lowercase()),
        };
        found.ok_or_else(|| Fault::new(Reason::UNSUPPORTED, format!("the variable ${name} is not supported here")))
    }
}

/// `${name}`, one digit, or a run of letters, digits and underscores.
fn split_name(text: &str) -> (&str, &str) {
    if let Some(braced) = text.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
        return braced;
    }
    let end = text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len());
    text.split_at(if text.starts_with(|c: char| c.is_ascii_digit()) { 1 } else { end })
}

fn of_header(name: &str, twins: bool) -> Option<Placeholder> {
    let header = name.replace('_', "-").parse().ok()?;
    Some(match name {
        "host" => Placeholder::HostPort,
        "upgrade" => Placeholder::Nginx(NginxVariable::Upgrade),
        // They are gone before any route sees the request, so a condition on them would never hold.
        "connection" | "keep_alive" | "proxy_connection" | "transfer_encoding" => return None,
        _ if twins && name.contains('_') => Placeholder::Nginx(NginxVariable::Header(header)),
        _ => Placeholder::Header(header),
    })
}

fn named(name: &str) -> Option<Placeholder> {
    Some(match name {
        "scheme" | "pass_access_scheme" => Placeholder::Scheme,
        "host" | "server_name" => Placeholder::Host,
        "best_http_host" => Placeholder::HostPort,
        "server_port" | "pass_port" | "pass_server_port" => Placeholder::Port,
        "server_protocol" => Placeholder::Protocol,
        "request_method" => Placeholder::Method,
        "request_uri" => Placeholder::OriginalUri,
        "escaped_request_uri" => Placeholder::EscapedOriginalUri,
        "uri" | "document_uri" => Placeholder::Path,
        "args" | "query_string" => Placeholder::Query,
        "is_args_args" => Placeholder::QuerySuffix,
        "is_args" => Placeholder::Nginx(NginxVariable::IsArgs),
        "https" => Placeholder::Nginx(NginxVariable::Https),
        "msec" => Placeholder::Nginx(NginxVariable::Msec),
        "remote_addr" | "binary_remote_addr" | "the_real_ip" => Placeholder::ClientIp,
        "realip_remote_addr" | "proxy_protocol_addr" => Placeholder::RemoteHost,
        "remote_port" => Placeholder::RemotePort,
        "remote_user" => Placeholder::User,
        "request_id" | "req_id" => Placeholder::Header(http::HeaderName::from_static("x-request-id")),
        "proxy_add_x_forwarded_for" | "full_x_forwarded_for" => {
            Placeholder::Header(http::HeaderName::from_static("x-forwarded-for"))
        }
        "content_type" => Placeholder::Header(http::header::CONTENT_TYPE),
        "content_length" => Placeholder::Header(http::header::CONTENT_LENGTH),
        "upstream_addr" => Placeholder::UpstreamHostPort,
        "ssl_server_name" => Placeholder::ServerName,
        "ssl_protocol" => Placeholder::TlsVersion,
        "ssl_cipher" => Placeholder::TlsCipher,
        "ssl_client_s_dn" => Placeholder::ClientSubjectDn,
        "ssl_client_i_dn" => Placeholder::ClientIssuerDn,
        "ssl_client_serial" => Placeholder::ClientSerial,
        "ssl_client_escaped_cert" => Placeholder::ClientCertificate,
        "ssl_client_verify" => Placeholder::ClientResult,
        _ => return None,
    })
}

const MAX_SIZE: usize = 16 << 10;
/// What a placeholder counts as, which bounds their number.
const VALUE_SIZE: usize = 256;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_become_placeholders_and_braces_stay_text() {
        let variables = Variables::of(&Name::new("shop", "web")).with_groups(true);
        let template = variables.expand("/$12${host}x/$namespace/$http_x_a$is_args$args{path}$").unwrap();
        assert_eq!(template.to_string(), "/{re.1}2{host}x/shop/{header.x-a}{?query}{path}$");
        assert_eq!(template.placeholders().count(), 4);
    }

    #[test]
    fn a_variable_without_a_value_is_named() {
        for name in ["$1", "$geoip_city", "$http_connection"] {
            assert!(Variables::default().expand(name).unwrap_err().message.contains(name));
        }
    }
}
