//! A request as the variables of CGI (RFC 3875), and those that PHP applications expect beside them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use http::header;

use crate::model::{FastCgi, Part, Placeholder, Script};
use crate::proxy::exchange::Exchange;
use crate::proxy::fields;

pub type Params = BTreeMap<String, Vec<u8>>;

/// A decoded path, in two parts.
pub struct Invocation {
    pub script: String,
    pub path_info: String,
}

impl Invocation {
    pub fn of(script: String) -> Self {
        Self { script, path_info: String::new() }
    }
}

pub fn all(settings: &FastCgi, invocation: &Invocation, length: u64, ex: &Exchange) -> Params {
    let mut params = Params::new();
    // `X_User` would pass for `X-User`, and `Proxy` for the variable that HTTP libraries take their proxy from.
    let is_plain =
        |name: &str| name != "proxy" && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    for name in ex.head.headers.keys().filter(|name| is_plain(name.as_str())) {
        let value = fields::joined(&ex.head.headers, name, if name == header::COOKIE { "; " } else { ", " });
        let prefix = if name == header::CONTENT_TYPE { "" } else { "HTTP_" };
        params.insert(format!("{prefix}{}", name.as_str().to_ascii_uppercase().replace('-', "_")), value);
    }
    // A NUL would end the value early for a server written in C.
    let mut set = |name: &str, value: &str| drop(params.insert(name.into(), value.replace('\0', "").into()));
    for (name, placeholder) in FROM_PLACEHOLDERS {
        set(name, &ex.value(&placeholder));
    }
    set("GATEWAY_INTERFACE", "CGI/1.1");
    set("SERVER_SOFTWARE", "lintel");
    set("SERVER_ADDR", &ex.client.local.ip().to_string());
    set("REDIRECT_STATUS", "200");
    set("CONTENT_LENGTH", &length.to_string());
    set("SCRIPT_NAME", &invocation.script);
    set("DOCUMENT_URI", &format!("{}{}", invocation.script, invocation.path_info));
    if !invocation.path_info.is_empty() {
        set("PATH_INFO", &invocation.path_info);
    }
    if ex.is_secure() {
        set("HTTPS", "on");
    }
    if let Some(user) = &ex.user {
        set("REMOTE_USER", user);
    }
    if let Script::Php { root, .. } = &settings.script {
        let root = ex.render(root);
        set("DOCUMENT_ROOT", &root);
        set("SCRIPT_FILENAME", &(root + &invocation.script));
    }
    for (name, value) in &settings.params {
        let parts = value.parts().iter().map(|part| match part {
            Part::Text(text) => Cow::Borrowed(&**text),
            Part::Value(Placeholder::Capture(group)) if &**group == "script" => invocation.script.as_str().into(),
            Part::Value(placeholder) => ex.value(placeholder),
        });
        set(name, &parts.collect::<String>());
    }
    params
}

const FROM_PLACEHOLDERS: [(&str, Placeholder); 9] = [
    ("REQUEST_METHOD", Placeholder::Method),
    ("REQUEST_SCHEME", Placeholder::Scheme),
    ("REQUEST_URI", Placeholder::OriginalUri),
    ("QUERY_STRING", Placeholder::Query),
    ("SERVER_PROTOCOL", Placeholder::Protocol),
    ("SERVER_NAME", Placeholder::Host),
    ("SERVER_PORT", Placeholder::Port),
    ("REMOTE_ADDR", Placeholder::ClientIp),
    ("REMOTE_PORT", Placeholder::RemotePort),
];
