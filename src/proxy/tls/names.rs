//! Writes the distinguished names of certificates.

use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

use crate::common::hex;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Rfc4514,
    /// With OpenSSL's names for attributes, and with every byte beyond ASCII escaped.
    OpenSsl,
}

/// Escaped, so that a common name such as `x,O=Admins` cannot pose as two attributes.
pub fn distinguished(name: &X509Name<'_>, style: Style) -> String {
    let attribute = |attribute: &AttributeTypeAndValue<'_>| {
        let id = attribute.attr_type().to_id_string();
        let own = OPENSSL_NAMES.iter().find(|(known, _)| style == Style::OpenSsl && *known == id);
        let kind = own.map(|(_, name)| *name).or(oid2abbrev(attribute.attr_type(), oid_registry()).ok()).unwrap_or(&id);
        let Ok(text) = attribute.as_str() else { return format!("{kind}=#{}", hex(attribute.as_slice())) };
        let escaped = text.char_indices().map(|(at, character)| match character {
            ',' | '+' | '"' | '\\' | '<' | '>' | ';' => format!("\\{character}"),
            '#' | ' ' if at == 0 => format!("\\{character}"),
            ' ' if at + 1 == text.len() => "\\20".into(),
            _ if character.is_ascii_control() || (style == Style::OpenSsl && !character.is_ascii()) => {
                character.to_string().bytes().map(|byte| format!("\\{byte:02X}")).collect()
            }
            _ => character.into(),
        });
        format!("{kind}={}", escaped.collect::<String>())
    };
    let mut parts: Vec<_> = name.iter().map(|part| part.iter().map(attribute).collect::<Vec<_>>().join("+")).collect();
    parts.reverse();
    parts.join(",")
}

const OPENSSL_NAMES: [(&str, &str); 10] = [
    ("1.2.840.113549.1.9.1", "emailAddress"),
    ("0.9.2342.19200300.100.1.1", "UID"),
    ("2.5.4.4", "SN"),
    ("2.5.4.5", "serialNumber"),
    ("2.5.4.9", "street"),
    ("2.5.4.12", "title"),
    ("2.5.4.15", "businessCategory"),
    ("2.5.4.17", "postalCode"),
    ("2.5.4.42", "GN"),
    ("2.5.4.97", "organizationIdentifier"),
];
