//! Small values that many fields share. They stay text until compile parses them, so that a bad one fails only its route.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// Defines a string type whose schema has a pattern and a length limit.
macro_rules! text {
    ($(#[$doc:meta])* $name:ident, $max:literal, $pattern:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
        pub struct $name(pub String);

        impl std::ops::Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({"type": "string", "maxLength": $max, "pattern": $pattern})
            }
        }
    };
}

text! {
    /// A DNS name, `*.` and a DNS name, or an IP address.
    HostName, 253, r"^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$"
}
text! {
    /// The name of a Kubernetes object.
    ObjectName, 253, r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$"
}
text! {
    /// The name of a header, a method or a cookie.
    Token, 256, r"^[-A-Za-z0-9!#$%&'*+.^_`|~]+$"
}
text! {
    /// An `http` or `https` URL with no user name, query or fragment.
    Url, 2048, r"^https?://[^\s/?#@]+(/[^\s?#]*)?$"
}
text! {
    /// `host:port`.
    HostPort, 260, r"^[^\s/]+:[0-9]{1,5}$"
}
text! {
    /// An IP address or a range of them, such as `10.0.0.0/8`.
    Cidr, 49, r"^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$"
}
text! {
    /// A length of time, such as `500ms`, `1m30s` or `365d`.
    DurationText, 32, r"^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$"
}

/// A number, or text that stands for one.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged)]
pub enum NumberOrText {
    Number(u64),
    Text(String),
}

impl fmt::Display for NumberOrText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// Defines a type that is written as a number in a range, or as text of some pattern.
macro_rules! number_or_text {
    ($(#[$doc:meta])* $name:ident, $min:literal..=$max:literal, $pattern:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
        pub struct $name(pub NumberOrText);

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({"x-kubernetes-int-or-string": true, "minimum": $min, "maximum": $max, "pattern": $pattern})
            }
        }
    };
}

number_or_text! {
    /// A Service's port, by number or by name.
    ServicePort, 1..=65535, r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$"
}
number_or_text! {
    /// A number of bytes, such as `4096`, `10Mi` or `1GB`.
    SizeText, 0..=1_000_000_000_000_000_u64, r"^[0-9]{1,15}(\.[0-9]{1,3})?([kKMGT]i?)?B?$"
}
number_or_text! {
    /// An error status, or a class of them: `4xx` or `5xx`.
    StatusRange, 400..=599, r"^[45](xx|[0-9][0-9])$"
}
