//! What the operator has set in place of ingress-nginx's ConfigMap.

use std::collections::BTreeMap;

use http::header;

use super::catalog;
use crate::api::IngressNginx;
use crate::compile::{Problems, Reason, values};
use crate::model::{Handler, HeaderAction, HeaderEdit, Matcher, RequestProtocol, Template};

#[derive(Clone, Debug, PartialEq)]
pub struct NginxSettings {
    pub defaults: BTreeMap<String, String>,
    pub waived: Vec<String>,
    pub hsts: Option<Handler>,
    pub automatic_https: bool,
    pub underscores: bool,
}

impl NginxSettings {
    pub fn read(spec: &IngressNginx, problems: &mut Problems) -> Self {
        let waived = spec.waive.iter().enumerate().map(|(index, name)| (format!("waive[{index}]"), name));
        for (field, name) in spec.defaults.keys().map(|name| (format!("defaults[{name}]"), name)).chain(waived) {
            if catalog::find(name).is_none() {
                problems.error(
                    format_args!("spec.ingressNginx.{field}"),
                    Reason::UNKNOWN_ANNOTATION,
                    catalog::unknown(name),
                );
            }
        }
        let hsts =
            spec.hsts.as_deref().and_then(|text| problems.check("spec.ingressNginx.hsts", values::header_value(text)));
        let hsts = Some(hsts.unwrap_or("max-age=31536000; includeSubDomains")).filter(|value| !value.is_empty());
        Self {
            defaults: spec.defaults.clone(),
            waived: spec.waive.clone(),
            hsts: hsts.map(|value| {
                let action = HeaderAction::Set(Template::literal(value));
                let edit = Handler::ResponseHeaders(vec![HeaderEdit::new(header::STRICT_TRANSPORT_SECURITY, action)]);
                Handler::when(Matcher::Protocol(RequestProtocol::Https), vec![edit])
            }),
            automatic_https: spec.automatic_https,
            underscores: spec.underscores_in_headers,
        }
    }
}

impl Default for NginxSettings {
    fn default() -> Self {
        Self::read(&IngressNginx::default(), &mut Problems::default())
    }
}
