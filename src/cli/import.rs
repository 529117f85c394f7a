//! `lintel import`: prints the objects that do what a Caddy configuration does.

use std::io::{self, Read};
use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, fs};

use clap::Args;
use serde_json::json;

use super::{Failure, Output, USAGE, remark};
use crate::import::{self, Severity};

#[derive(Args)]
pub struct Import {
    /// A Caddyfile or Caddy's JSON, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    output: Output,
}

impl Import {
    pub fn run(self) -> Result<ExitCode, Failure> {
        let unreadable =
            |error| Failure { message: format!("cannot read {}: {error}", self.file.display()), code: USAGE };
        let imported = import::import(&self.file, self.read().map_err(unreadable)?, &|name| env::var(name).ok());
        imported.findings.iter().for_each(remark);
        let list = json!({"apiVersion": "v1", "kind": "List", "items": imported.objects});
        self.output.print(&list, || Ok(imported.yaml()))?;
        let complete = imported.findings.iter().all(|finding| finding.severity != Severity::Error);
        Ok(if complete { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    fn read(&self) -> io::Result<Vec<u8>> {
        if self.file.as_os_str() != "-" {
            return fs::read(&self.file);
        }
        let mut bytes = Vec::new();
        io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    }
}
