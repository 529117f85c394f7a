//! PEM as OpenSSL writes it, and as people then save it.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use proptest::prelude::*;

use super::*;

/// Runs a script in an empty folder, and returns the files that it is to leave there.
fn openssl<const N: usize>(script: &str, files: [&str; N]) -> [String; N] {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new("sh").args(["-ec", script]).current_dir(&folder).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    files.map(|file| std::fs::read_to_string(folder.path().join(file)).unwrap())
}

const EC_KEY: &str = "openssl ecparam -name prime256v1 -genkey -out key";
const SIGN: &str = "openssl req -x509 -key key -subj /CN=x -out crt \
                    -addext subjectAltName=DNS:Shop.Example,DNS:*.shop.example,IP:192.0.2.1,IP:2001:db8::1";

fn self_signed() -> [String; 2] {
    openssl(&format!("{EC_KEY}; {SIGN}"), ["crt", "key"])
}

fn load(chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Result<KeyPair, PemError> {
    KeyPair::from_pem(chain.as_ref(), key.as_ref())
}

#[test]
fn every_common_key_encoding_loads() {
    for make_key in [
        "openssl genrsa -traditional -out key 2048",
        "openssl genpkey -algorithm RSA -out key",
        EC_KEY,
        "openssl ecparam -name secp384r1 -genkey -noout -out key",
        "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-521 -out key",
        "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -text -out key",
        "openssl genpkey -algorithm ED25519 -out key",
    ] {
        let [chain, key] = openssl(&format!("{make_key}; {SIGN}"), ["crt", "key"]);
        let pair = load(chain, key).unwrap_or_else(|error| panic!("{make_key}: {error}"));
        for host in ["shop.example", "a.shop.example", "192.0.2.1", "2001:db8::1"] {
            assert!(pair.covers(host), "{host}");
        }
        assert!(!pair.covers("a.b.shop.example") && !pair.covers("x"));
    }
}

#[test]
fn pem_loads_however_it_was_saved() {
    let [chain, key] = self_signed();
    let clean = load(&chain, &key).unwrap();
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(bytes).collect();
    type Saving<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let savings: [Saving<'_>; 10] = [
        &|text| text.replace('\n', "\r\n").into(),
        &|text| text.replace('\n', "\r").into(),
        &|text| text.replace('\n', " ").into(),
        &|text| text.replace('\n', "\\n").into(),
        &|text| text.replace('\n', " \n\n    ").into(),
        &|text| text.trim_end().into(),
        &|text| format!("\u{feff}{text}").into(),
        &|text| [b"Bag Attributes\n  friendlyName: caf\xe9\n", text.as_bytes(), b"the end"].concat(),
        &|text| utf16(text, u16::to_le_bytes),
        &|text| utf16(text, u16::to_be_bytes),
    ];
    for (index, save) in savings.iter().enumerate() {
        assert_eq!(load(save(&chain), save(&key)).as_ref(), Ok(&clean), "saving {index}");
        assert_eq!(Roots::from_pem(&save(&chain)).unwrap().0[..], clean.certified().cert, "saving {index}");
    }
    let bundle = format!("{}{chain}", key.trim_end());
    assert_eq!(load(&bundle, &bundle), Ok(clean));
}

#[test]
fn a_chain_in_any_order_is_served_leaf_first() {
    let script = "new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$1 \
                          -keyout $1.key -out $1 ${2:+-CA $2 -CAkey $2.key}; }
                  new root; new middle root; new leaf middle";
    let [root, middle, leaf, key] = openssl(script, ["root", "middle", "leaf", "leaf.key"]);
    let ordered = Roots::from_pem(format!("{leaf}{middle}{root}").as_bytes()).unwrap();
    for chain in [format!("{root}{middle}{leaf}"), format!("{leaf}{root}{middle}{leaf}{middle}")] {
        assert_eq!(load(chain, &key).unwrap().certified().cert, ordered.0[..]);
    }
}

#[test]
fn old_style_certificates_load_under_their_common_name() {
    let script = format!(
        "{EC_KEY}; openssl req -new -key key -subj /CN=old.example | openssl x509 -req -key key -out crt
         openssl x509 -in crt -addtrust serverAuth -out trusted"
    );
    let [chain, trusted, key] = openssl(&script, ["crt", "trusted", "key"]);
    assert!(load(&chain, &key).unwrap().covers("old.example"));
    assert_eq!(load(trusted, &key), load(chain, &key));
}

#[test]
fn an_unusable_key_is_refused_with_its_cause() {
    let script = format!(
        "{EC_KEY}; {SIGN}; openssl pkey -in key -aes128 -passout pass:secret -out pkcs8
         openssl ec -in key -aes128 -passout pass:secret -out legacy; openssl genrsa -out short 1024"
    );
    let [chain, pkcs8, legacy, short] = openssl(&script, ["crt", "pkcs8", "legacy", "short"]);
    let [_, other] = self_signed();
    assert_eq!(load(&chain, pkcs8), Err(PemError::EncryptedKey));
    assert_eq!(load(&chain, legacy), Err(PemError::EncryptedKey));
    assert_eq!(load(&chain, short), Err(PemError::UnsupportedKey));
    assert_eq!(load(&chain, other), Err(PemError::Mismatch));
}

#[test]
fn what_is_not_a_pem_certificate_is_named_for_what_it_is() {
    let script = format!(
        "{EC_KEY}; {SIGN}; openssl req -new -key key -subj /CN=x -out csr; openssl crl2pkcs7 -nocrl -certfile crt -out p7b"
    );
    let [chain, key, request, pkcs7] = openssl(&script, ["crt", "key", "csr", "p7b"]);
    let der = load(&chain, &key).unwrap().certified().cert[0].to_vec();
    for (input, cause) in [
        (Vec::new(), "empty"),
        (der, "binary DER"),
        (request.into(), "signing request"),
        (pkcs7.into(), "PKCS #7"),
        (key.clone().into(), "swapped"),
        (BASE64_STANDARD.encode(&chain).into(), "once too often"),
        (chain[..chain.len() / 2].into(), "cut short"),
        (chain.replacen("MII", "AAA", 1).into(), "damaged"),
    ] {
        let message = load(input, &key).unwrap_err().to_string();
        assert!(message.contains(cause), "{message} does not say {cause}");
    }
}

#[test]
fn damaged_pem_never_panics_or_shows_the_key() {
    let [chain, key] = self_signed();
    let bundle = format!("{key}{chain}").into_bytes();
    let config = ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() };
    proptest!(config, |(start in 0..bundle.len(), length in 0..80usize, patch: Vec<u8>)| {
        let mut damaged = bundle.clone();
        damaged.splice(start..bundle.len().min(start + length), patch);
        if let Err(error) = load(&damaged, &damaged) {
            let message = error.to_string();
            prop_assert!(!key.lines().any(|line| line.len() == 64 && message.contains(&line[..20])));
        }
    });
}
