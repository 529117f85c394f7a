//! Decides whether an Ingress is Lintel's, and whose defaults it gets.

use k8s_openapi::api::networking::v1::IngressClassSpec;

use super::{Ingress, annotation_field};
use crate::compile::{Problems, Reader, Reason};
use crate::model::Name;
use crate::source::Object;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Lintel,
    /// With the defaults and quirks of ingress-nginx.
    Nginx,
}

/// `None` for an Ingress of another class.
pub fn dialect(ingress: &Ingress, reader: &mut Reader<'_>, problems: &mut Problems) -> Option<Dialect> {
    let annotated = ingress.meta.annotations.get(CLASS_ANNOTATION).filter(|class| !class.is_empty());
    let named = ingress.spec.ingress_class_name.as_deref().filter(|class| !class.is_empty());
    let environment = reader.environment();
    let mut served = [Some(&environment.class), environment.nginx_class.as_ref()].into_iter().flatten();
    let mut find = |class: &str| reader.get::<IngressClassSpec>(&Name::new("", class));

    // The Ingress API asks controllers to honour the older annotation where it is present.
    let class = match annotated.or(named) {
        Some(wanted) => served.find(|class| ***class == *wanted)?,
        None => served.find(|class| find(class).is_some_and(is_default_class))?,
    };
    if let (Some(annotated), Some(named)) = (annotated, named)
        && annotated != named
    {
        let message = format!("this says {annotated:?} and wins over spec.ingressClassName, {named:?}; remove one");
        problems.warning(annotation_field(CLASS_ANNOTATION), Reason::INVALID_VALUE, message);
    }
    let is_nginx = &**class == "nginx"
        || environment.nginx_class.as_ref() == Some(class)
        || find(class).is_some_and(|class| class.spec.controller.as_deref() == Some(NGINX_CONTROLLER));
    Some(if is_nginx { Dialect::Nginx } else { Dialect::Lintel })
}

pub fn is_default_class(class: &Object<IngressClassSpec>) -> bool {
    class.meta.annotations.get(DEFAULT_ANNOTATION) == Some("true")
}

const CLASS_ANNOTATION: &str = "kubernetes.io/ingress.class";
const DEFAULT_ANNOTATION: &str = "ingressclass.kubernetes.io/is-default-class";
const NGINX_CONTROLLER: &str = "k8s.io/ingress-nginx";
