//! Certificates and revocation lists from the `openssl` command, with its defaults, as guides have people make them.

use std::fs;

use super::{Cert, Folder, Run, tool};

/// Each certificate is known by a name, which is also its common name. Options are words between spaces.
#[derive(Default)]
pub struct Openssl(pub Folder);

impl Openssl {
    /// From `openssl req -x509`: it says that it is a CA, and has no alternative name.
    pub fn self_signed(&self, name: &str, options: &str) -> Cert {
        self.run(&format!("req -x509 {NEW_KEY} -keyout {name}.key -out {name}.crt -subj /CN={name} {options}"));
        self.cert(name)
    }

    /// A request, for a key and a subject that are not the usual.
    pub fn request(&self, name: &str, key: &str, subject: &str) {
        self.run(&format!("req -new -utf8 {key} -keyout {name}.key -out {name}.csr -subj {subject}"));
    }

    /// From `openssl x509 -req`: of version 1, unless it has extensions. It may be its own `ca`.
    pub fn issue(&self, name: &str, ca: &str, options: &str) -> Cert {
        if !self.0.path(&format!("{name}.csr")).exists() {
            self.request(name, NEW_KEY, &format!("/CN={name}"));
        }
        let signer = if ca == name { format!("-signkey {ca}.key") } else { format!("-CA {ca}.crt -CAkey {ca}.key") };
        self.run(&format!("x509 -req -in {name}.csr {signer} -out {name}.crt {options}"));
        self.cert(name)
    }

    /// Each extension is a line, such as `basicConstraints=CA:TRUE`.
    pub fn issue_with(&self, name: &str, ca: &str, extensions: &str) -> Cert {
        self.0.write("extensions", extensions);
        self.issue(name, ca, "-extfile extensions")
    }

    /// From `openssl ca -gencrl`, as PEM: of version 1, unless the options say `-name numbered`.
    pub fn list(&self, ca: &str, revoked: &[&str], options: &str) -> String {
        let common = "database=index\ndefault_md=sha256\ndefault_crl_days=30";
        let numbered = "crlnumber=number\ncrl_extensions=more\n[more]\nauthorityKeyIdentifier=keyid";
        self.0
            .write("ca.cnf", format!("[ca]\ndefault_ca=plain\n[plain]\n{common}\n[numbered]\n{common}\n{numbered}\n"));
        self.0.write("number", "01");
        self.0.write("index", "");
        let command = format!("ca -config ca.cnf -cert {ca}.crt -keyfile {ca}.key");
        revoked.iter().for_each(|name| _ = self.run(&format!("{command} -revoke {name}.crt")));
        self.run(&format!("{command} -gencrl {options}"))
    }

    pub fn run(&self, arguments: &str) -> String {
        tool("openssl").current_dir(self.0.path("")).args(arguments.split_whitespace()).run().ok()
    }

    fn cert(&self, name: &str) -> Cert {
        let [pem, key] = ["crt", "key"].map(|end| fs::read_to_string(self.0.path(&format!("{name}.{end}"))).unwrap());
        Cert { pem, key }
    }
}

impl Cert {
    /// With an intermediate that is sent along.
    pub fn and(self, issuer: &Cert) -> Self {
        Self { pem: self.pem + &issuer.pem, ..self }
    }
}

pub const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
pub const IS_CA: &str = "basicConstraints=CA:TRUE";
/// Options for a list.
pub const LAPSED: &str = "-crl_lastupdate 20200101000000Z -crl_nextupdate 20200201000000Z";
