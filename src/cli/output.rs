//! The `-o` flag, and writing to standard output and standard error.

use std::fmt::Display;
use std::io::{self, Write};

use clap::{Args, ValueEnum};
use serde::Serialize;

use super::Failure;

#[derive(Args, Clone, Copy)]
pub struct Output {
    /// The form of what is printed
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    #[value(alias = "yaml")]
    Text,
    Json,
}

impl Output {
    pub fn print(self, json: &impl Serialize, text: impl FnOnce() -> Result<String, Failure>) -> Result<(), Failure> {
        match self.output {
            Format::Text => print(&text()?),
            Format::Json => print(&(serde_json::to_string_pretty(json)? + "\n")),
        }
    }
}

/// A reader that has had enough, such as `head`, is not a failure.
pub fn print(text: &str) -> Result<(), Failure> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// A line on standard error. Whether anybody reads it does not change the exit code.
pub fn remark(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}
