//! The `tls` field of a host's Site.

use serde_json::{Value, json};

use super::certificates::Certificates;
use super::condition::covers;
use super::{Shared, values};
use crate::import::Outcome;
use crate::import::node::Node;

/// An error means that clients cannot be checked as Caddy checks them.
pub(super) fn lower(
    server: &Node,
    host: Option<&str>,
    certificates: &mut Certificates,
    shared: &mut Shared<'_, '_>,
) -> Outcome<Value> {
    let policies = server.list("tls_connection_policies");
    for policy in policies {
        policy.dismiss_all(&["match.sni"]);
        certificates.set_default(policy.text("fallback_sni").or(policy.text("default_sni")));
    }
    let names = |policy: &Node, test: fn(&str, &str) -> bool| {
        policy.texts("match.sni").iter().any(|name| host.is_some_and(|host| test(name, host)))
    };
    let policy = (policies.iter().find(|policy| names(policy, str::eq_ignore_ascii_case)))
        .or_else(|| policies.iter().find(|policy| names(policy, covers)))
        .or_else(|| policies.iter().find(|policy| policy.list("match.sni").is_empty()));

    let tags = policy.map(|policy| policy.texts("certificate_selection.any_tag")).unwrap_or_default();
    let mut tls = certificates.choose(host, &tags, shared);
    let Some(policy) = policy else { return Ok(tls) };
    tls["alpn"] = json!(policy.texts("alpn"));
    tls["minVersion"] = json!(policy.text("protocol_min").filter(|version| *version == "tls1.3"));
    if let Some(max) = policy.text("protocol_max").filter(|version| *version != "tls1.3") {
        shared.session.report(policy.at.lacks(format_args!("refusing versions above {max}")));
    }
    if let Some(auth) = policy.get("client_authentication") {
        let certificates = client_certificates(auth, shared);
        auth.dismiss();
        tls["clientCertificates"] = certificates?;
    }
    if policy.flag("drop") {
        return Err(policy.at.lacks("dropping a handshake"));
    }
    // Which policy a client gets would depend on more than the name.
    policies.iter().filter_map(|policy| policy.get("match")).try_for_each(Node::require_all_read)?;
    Ok(values::pruned(tls))
}

fn client_certificates(auth: &Node, shared: &mut Shared<'_, '_>) -> Outcome<Value> {
    let ca = shared.ca(auth, "trusted_ca_certs_pem_files")?;
    let mode = match (auth.text("mode"), ca.is_null()) {
        (Some("request"), _) => Some("request"),
        (Some("require"), _) | (None, true) => Some("require"),
        (Some("verify_if_given"), false) => Some("verifyIfGiven"),
        (Some("require_and_verify") | None, false) => None,
        (Some(mode), _) => return Err(auth.at.lacks(format_args!("the mode {mode} with no roots of its own"))),
    };
    auth.require_all_read()?;
    Ok(json!({"mode": mode, "ca": ca}))
}
