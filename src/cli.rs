//! The command line.

mod certs;
mod check;
mod explain;
mod import;
mod input;
mod migration;
mod output;
#[cfg(any(test, fuzzing))]
pub mod properties;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use serde_json::json;

use self::input::Input;
use self::output::{Output, print, remark};
use crate::app::Finding;
use crate::compile::Severity;
use crate::{api, app, source};

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    // This fails only if a provider is already installed.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let outcome = runtime.map_err(Failure::from).and_then(|runtime| {
        let outcome = runtime.block_on(command.run());
        runtime.shutdown_background();
        outcome
    });
    outcome.unwrap_or_else(|failure| {
        remark(format_args!("lintel: {}", failure.message));
        failure.code.into()
    })
}

/// A Kubernetes ingress controller with automatic HTTPS.
#[derive(Parser)]
#[command(name = "lintel", version, disable_help_subcommand = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve from the cluster, or from files with -f
    Run(Box<app::Options>),
    /// List problems by file, object and field; exit 1 if there are errors
    Check(check::Check),
    /// Show the route, handlers, backend and certificate that a request gets, and why others lost
    Explain(Box<explain::Explain>),
    /// Turn a Caddyfile or Caddy JSON into Sites; exit 1 if anything is not carried over
    Import(import::Import),
    /// Print the compiled model, implicit parts included
    Config {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        output: Output,
    },
    /// List a running Lintel's automatic certificates: issuer, expiry, next renewal and last error
    Certs(certs::Certs),
    /// Print the CustomResourceDefinitions
    Crds(Output),
    /// Print the version
    Version(Output),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

impl Command {
    async fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::Run(options) => {
                if let Err(printed) = app::run(*options).await {
                    return Ok(Failure::from(printed).code.into());
                }
            }
            Self::Check(check) => return check.run().await,
            Self::Explain(explain) => return explain.run().await,
            Self::Import(import) => return import.run(),
            Self::Config { input, output } => return config(&input, output).await,
            Self::Certs(certs) => certs.run().await?,
            Self::Crds(output) => crds(output)?,
            Self::Version(output) => version(output)?,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "lintel", &mut script);
                print(&String::from_utf8_lossy(&script))?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

async fn config(input: &Input, output: Output) -> Result<ExitCode, Failure> {
    let pipeline = input.compile().await?;
    let findings = pipeline.findings();
    findings.iter().for_each(|finding| remark(format_args!("{}: {finding}", finding.problem.severity)));
    // By way of JSON, because YAML would write each enum as a `!tag`.
    output.print(&pipeline.config, || Ok(serde_yaml::to_string(&serde_json::to_value(&pipeline.config)?)?))?;
    Ok(exit_code(&findings))
}

/// Warnings alone are a success.
fn exit_code<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> ExitCode {
    let has_errors = findings.into_iter().any(|finding| finding.problem.severity == Severity::Error);
    if has_errors { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

fn crds(output: Output) -> Result<(), Failure> {
    let yaml = api::crds();
    let documents = serde_yaml::Deserializer::from_str(&yaml).map(serde::Deserialize::deserialize);
    let items: Vec<serde_json::Value> = documents.collect::<Result<_, _>>()?;
    output.print(&json!({"apiVersion": "v1", "kind": "List", "items": items}), || Ok(yaml))
}

fn version(output: Output) -> Result<(), Failure> {
    let revision = app::REVISION.filter(|revision| !revision.is_empty());
    output.print(&json!({"version": app::VERSION, "revision": revision}), || {
        let stamp = revision.map(|revision| format!(" ({revision})")).unwrap_or_default();
        Ok(format!("lintel {}{stamp}\n", app::VERSION))
    })
}

/// Why a command could not do its work.
struct Failure {
    message: String,
    code: u8,
}

impl<E: std::error::Error + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        let any: &dyn std::any::Any = &error;
        let unreadable = any.is::<source::Error>() || matches!(any.downcast_ref(), Some(app::Error::Source(_)));
        Self { message: error.to_string(), code: if unreadable { USAGE } else { 1 } }
    }
}

/// For input that is not there, as for a flag that does not exist. A script can tell it from input with errors.
const USAGE: u8 = 2;
