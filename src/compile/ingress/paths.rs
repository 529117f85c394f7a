//! Reads what an Ingress's path matches.

use k8s_openapi::api::networking::v1::HTTPIngressPath;

use super::{Dialect, nginx};
use crate::compile::{Problems, Reason};
use crate::model::{PathMatch, decode_path};

pub fn written(path: &HTTPIngressPath) -> &str {
    path.path.as_deref().filter(|path| !path.is_empty()).unwrap_or("/")
}

/// On an error, the match that was most likely meant. `regex` says that the Ingress's annotations ask for one.
pub fn parse(
    path: &HTTPIngressPath,
    field: &str,
    (dialect, regex): (Dialect, bool),
    problems: &mut Problems,
) -> Result<PathMatch, PathMatch> {
    let (written, path_field) = (written(path), format!("{field}.path"));
    let decoded = decode_path(written);
    if !written.starts_with('/') {
        problems.error(path_field, Reason::INVALID_VALUE, format!("{written:?} must start with /"));
        return Err(PathMatch::Prefix(format!("/{decoded}").into()));
    }
    let plain = match path.path_type.as_str() {
        "Exact" => PathMatch::Exact(decoded.into()),
        "Prefix" | "ImplementationSpecific" if decoded == "/" => PathMatch::Any,
        "Prefix" if dialect == Dialect::Lintel || !decoded.ends_with('/') => {
            PathMatch::Prefix(decoded.trim_end_matches('/').into())
        }
        "Prefix" | "ImplementationSpecific" => PathMatch::StartsWith(decoded.into()),
        other => {
            let message = format!("{other:?} is not a path type: use Prefix, Exact or ImplementationSpecific");
            problems.error(format_args!("{field}.pathType"), Reason::INVALID_VALUE, message);
            return Err(PathMatch::Prefix(decoded.into()));
        }
    };
    // Outside ingress-nginx's class, a path that is not written as an expression keeps the meaning of its type.
    let keeps_type =
        dialect == Dialect::Lintel && !written.contains(SPECIAL) && !matches!(plain, PathMatch::StartsWith(_));
    if regex && !keeps_type {
        let start = written.split(SPECIAL).next().unwrap_or_default();
        let pattern = problems.check(path_field, nginx::path_pattern(written));
        return pattern.map(PathMatch::Regex).ok_or_else(|| PathMatch::StartsWith(decode_path(start).into()));
    }
    if dialect == Dialect::Lintel && written.contains(['*', '(', '?']) {
        let message = format!(
            "{written:?} is matched as plain text; for all that is under a path use the type Prefix, and for a regular \
             expression set the annotation nginx.ingress.kubernetes.io/use-regex"
        );
        problems.warning(path_field, Reason::INVALID_VALUE, message);
    }
    Ok(plain)
}

/// Whether a rule is for an ACME client's challenges, which come before there is a certificate to redirect to.
pub fn is_challenge(written: &str) -> bool {
    written.starts_with("/.well-known/acme-challenge")
}

/// The dot is not among them, since plain paths are full of dots.
const SPECIAL: [char; 10] = ['*', '+', '?', '(', '[', '{', '|', '^', '$', '\\'];
