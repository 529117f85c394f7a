//! URLs that Lintel itself sends requests to.

use super::variables::Variables;
use crate::compile::ingress::Dialect;
use crate::compile::{Fault, service};
use crate::model::{Address, Host, HostPattern, Template, Upstream, UpstreamTls, Verify};

pub struct Url {
    pub upstream: Upstream,
    pub authority: Box<str>,
    pub uri: Option<Template>,
}

impl Url {
    /// `$host` stands for the rule's own host, so that no request can choose the server.
    pub fn parse(
        text: &str,
        own: Option<&HostPattern>,
        variables: &Variables,
        dialect: Dialect,
    ) -> Result<Self, Fault> {
        let (secure, rest) = match text.split_once("://") {
            Some(("https", rest)) => (true, rest),
            Some(("http", rest)) => (false, rest),
            _ => return Err(Fault::invalid("it must be a URL that starts with http:// or https://")),
        };
        let end = ["/", "?", "$request_uri", "${request_uri}"].iter().filter_map(|start| rest.find(start)).min();
        let (authority, uri) = rest.split_at(end.unwrap_or(rest.len()));
        let authority = variables.expand_name(authority, own)?;
        let parsed = authority.parse::<http::uri::Authority>().ok().filter(|_| !authority.contains('@'));
        let parsed = parsed.filter(|parsed| parsed.port_u16().is_some() || parsed.host() == parsed.as_str());
        let parsed =
            parsed.ok_or_else(|| Fault::invalid("the URL needs a host with an optional port, and no user name"))?;
        let (host, port) = (parsed.host().parse::<Host>()?, parsed.port_u16().unwrap_or(if secure { 443 } else { 80 }));
        let tls = secure.then(|| match dialect {
            Dialect::Lintel => service::default_tls(Some(host.clone())),
            Dialect::Nginx => {
                UpstreamTls { server_name: Some(host.clone()), ..UpstreamTls::new(Verify::Nothing) }.into()
            }
        });
        let slash = if uri.starts_with('?') { "/" } else { "" };
        let uri = (!uri.is_empty()).then(|| variables.expand(&format!("{slash}{uri}"))).transpose()?;
        Ok(Self { upstream: Upstream { tls, ..Upstream::new(Address::External { host, port }) }, authority, uri })
    }
}
