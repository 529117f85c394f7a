//! Which GatewayClasses are Lintel's, and what they offer.

use super::{ACCEPTED, Condition, error};
use crate::api::gateway::GatewayClassSpec;
use crate::compile::{Environment, Problem, Problems, Reader};
use crate::model::Name;
use crate::source::{Key, LINTEL_GROUP, Object, Pairs};

/// What a Gateway takes from its class.
#[derive(Default)]
pub struct Class<'a> {
    pub annotations: Option<&'a Pairs>,
    pub refusal: Option<Problem>,
}

/// A route's status has one entry for each controller name, so every release needs a name of its own.
pub fn controller_name(environment: &Environment) -> String {
    match environment.class == Environment::default().class {
        true => environment.controller.to_string(),
        false => format!("{}/{}", environment.controller, environment.class),
    }
}

/// `None` if the class is another controller's.
pub fn find<'a>(reader: &mut Reader<'a>, name: &str) -> Option<Class<'a>> {
    let environment = reader.environment();
    let Some(class) = reader.get::<GatewayClassSpec>(&Name::new("", name)) else {
        // The chart cannot create the class before its CRD exists, and deleting it by mistake must not cut traffic.
        return (name == &*environment.class).then(Class::default);
    };
    let class_of = || Class { annotations: Some(&class.meta.annotations), refusal: refusal(class, environment) };
    is_ours(class, environment).then(class_of)
}

pub fn translate(key: &Key, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Condition> {
    let refusal = find(reader, &key.name.name)?.refusal;
    let accepted = Condition::unless(ACCEPTED, refusal.as_ref());
    refusal.into_iter().for_each(|refusal| problems.push(refusal));
    Some(accepted)
}

fn is_ours(class: &Object<GatewayClassSpec>, environment: &Environment) -> bool {
    let controller = &class.spec.controller_name;
    *controller == controller_name(environment) || (environment.files && **controller == *environment.controller)
}

fn refusal(class: &Object<GatewayClassSpec>, environment: &Environment) -> Option<Problem> {
    let parameters = class.spec.parameters_ref.as_ref()?;
    let is_config = parameters.group == LINTEL_GROUP && parameters.kind.as_deref() == Some("LintelConfig");
    let message = format!("the only parameters are the LintelConfig {:?}, which needs no reference", environment.class);
    (!is_config || *parameters.name != *environment.class)
        .then(|| error("spec.parametersRef", "InvalidParameters", message))
}

/// The names in releases 1.6 and 1.7, in the ascending order that the API asks for.
pub const FEATURES: &[&str] = &[
    "BackendTLSPolicy",
    "BackendTLSPolicySANValidation",
    "GRPCRoute",
    "GRPCRouteNamedRouteRule",
    "GRPCRouteRequestHeaderModifier",
    "Gateway",
    "GatewayAddressEmpty",
    "GatewayBackendClientCertificate",
    "GatewayFrontendClientCertificateValidation",
    "GatewayFrontendClientCertificateValidationInsecureFallback",
    "GatewayHTTPListenerIsolation",
    "GatewayHTTPSListenerDetectMisdirectedRequests",
    "GatewayInfrastructure",
    "GatewayPort8080",
    "GatewayRouteHostnameIntersectionPrecedence",
    "GatewayStaticAddresses",
    "HTTPRoute",
    "HTTPRoute303RedirectStatusCode",
    "HTTPRoute307RedirectStatusCode",
    "HTTPRoute308RedirectStatusCode",
    "HTTPRouteBackendProtocolH2C",
    "HTTPRouteBackendProtocolWebSocket",
    "HTTPRouteBackendRequestHeaderModification",
    "HTTPRouteBackendTimeout",
    "HTTPRouteBackendURLRewrite",
    "HTTPRouteCORS",
    "HTTPRouteDestinationPortMatching",
    "HTTPRouteHostRewrite",
    "HTTPRouteMethodMatching",
    "HTTPRouteNamedRouteRule",
    "HTTPRouteParentRefPort",
    "HTTPRoutePathRedirect",
    "HTTPRoutePathRewrite",
    "HTTPRoutePortRedirect",
    "HTTPRouteQueryParamMatching",
    "HTTPRouteRequestMirror",
    "HTTPRouteRequestMultipleMirrors",
    "HTTPRouteRequestPercentageMirror",
    "HTTPRouteRequestTimeout",
    "HTTPRouteResponseHeaderModification",
    "HTTPRouteRetry",
    "HTTPRouteRetryBackendTimeout",
    "HTTPRouteRetryCodes",
    "HTTPRouteRetryConnectionError",
    "HTTPRouteSchemeRedirect",
    "ListenerSet",
    "ReferenceGrant",
    "TCPRoute",
    "TLSRoute",
    "TLSRouteModeMixed",
    "TLSRouteModeTerminate",
    "UDPRoute",
];
