//! The annotations that say how an Ingress's requests are traced.

use super::Annotations;
use crate::compile::values;
use crate::model::{Handler, RouteTracing, SpanName};

pub fn read(annotations: &mut Annotations<'_, '_>) -> Option<Handler> {
    const ENABLE: &str = "enable-opentelemetry";
    let (variables, settings) = (annotations.variables.clone(), &annotations.reader.settings().tracing);
    let asked = annotations.peek(ENABLE).and_then(|text| values::boolean(text).ok());
    let absent = settings.is_none().then_some("the LintelConfig has no tracing");
    let enabled = annotations.unless(absent.filter(|_| asked != Some(false)), |annotations| annotations.flag(ENABLE));
    let traced = enabled.unwrap_or(settings.as_ref().is_some_and(|tracing| !tracing.opt_in));
    let untraced = absent.or((!traced).then_some("these requests are not traced"));
    let tracing = annotations.unless(untraced, |annotations| RouteTracing {
        enabled,
        span_name: annotations
            .parse("opentelemetry-operation-name", |text| Ok(SpanName::new(&variables.expand(text)?)?)),
        continues: annotations.flag("opentelemetry-trust-incoming-span"),
    });
    (tracing != RouteTracing::default()).then(|| Handler::Tracing(tracing.into()))
}
