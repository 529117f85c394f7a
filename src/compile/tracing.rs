//! Translates the LintelConfig's settings for traces. With a mistake in them, nothing is traced.

use http::{HeaderMap, HeaderValue};

use super::automation::{ca_bundle, secret_name, url};
use super::{Fault, Problems, Reader, secrets, values};
use crate::api;
use crate::api::automation::OperatorSecret;
use crate::model::{ClientContext, Collector, Credential, ServiceUrl, Tracing};

pub fn translate(spec: &api::Tracing, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Tracing> {
    let grpc = spec.protocol == Some(api::OtlpProtocol::Grpc);
    let url = problems.check("spec.tracing.endpoint", export_url(&spec.endpoint, grpc));
    let roots = problems.check("spec.tracing.caBundle", ca_bundle(spec.ca_bundle.as_deref()));
    let headers = spec.headers_secret.as_ref().map(|secret| headers(secret, reader)).transpose();
    let headers = problems.check("spec.tracing.headersSecret", headers);
    let mut resource = spec.resource_attributes.clone();
    resource.extend(spec.service_name.clone().map(|name| ("service.name".into(), name)));
    Some(Tracing {
        collector: Collector { url: url?, grpc, roots: roots?, headers: headers? },
        resource,
        share: spec.sample_percent.map_or(1.0, |percent| percent / 100.0),
        client_context: match spec.client_context {
            None | Some(api::ClientContext::Continue) => ClientContext::Continue,
            Some(api::ClientContext::Trust) => ClientContext::Trust,
            Some(api::ClientContext::Ignore) => ClientContext::Ignore,
        },
        opt_in: spec.opt_in,
    })
}

fn export_url(endpoint: &str, grpc: bool) -> Result<ServiceUrl, Fault> {
    let (given, base) = (url(endpoint)?, endpoint.trim_end_matches('/'));
    match (given.0.path(), grpc) {
        ("/", true) => url(&format!("{base}/opentelemetry.proto.collector.trace.v1.TraceService/Export")),
        ("/", false) => url(&format!("{base}/v1/traces")),
        (_, true) => Err(Fault::invalid("a gRPC endpoint has no path: write one such as http://collector:4317")),
        (_, false) => Ok(given),
    }
}

fn headers(secret: &OperatorSecret, reader: &mut Reader<'_>) -> Result<Credential<HeaderMap>, Fault> {
    let name = secret_name(secret, reader);
    let headers = secrets::secret(reader, &name)?.iter().map(|(key, value)| {
        // A value that was read from a file often ends in a line break.
        let mut value = HeaderValue::from_bytes(value.trim_ascii())
            .map_err(|_| Fault::invalid(format!("the value of {key:?} holds a line break or a control character")))?;
        value.set_sensitive(true);
        Ok((values::header_name(key)?, value))
    });
    headers.collect::<Result<_, Fault>>().map(Credential)
}
