//! The annotations that say how an Ingress's requests are traced.

use super::Annotations;
use crate::model::{Handler, RouteTracing, SpanName};

pub fn read(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    let variables = annotations.variables.clone();
    let tracing = RouteTracing {
        enabled: annotations.flag("enable-opentelemetry"),
        span_name: annotations
            .parse("opentelemetry-operation-name", |text| Ok(SpanName::new(&variables.expand(text)?)?)),
        continues: annotations.flag("opentelemetry-trust-incoming-span"),
    };
    (tracing != RouteTracing::default()).then(|| Handler::Tracing(tracing.into()))
}
