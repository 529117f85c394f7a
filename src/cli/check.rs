//! `lintel check`: lists what is wrong, without serving.

use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use super::migration::Migration;
use super::{Failure, Input, Output, exit_code};
use crate::compile::Severity;

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    output: Output,
}

impl Check {
    pub async fn run(self) -> Result<ExitCode, Failure> {
        let pipeline = self.input.compile().await?;
        let findings = pipeline.findings();
        let errors = findings.iter().filter(|finding| finding.problem.severity == Severity::Error).count();
        let warnings = findings.len() - errors;
        let objects = pipeline.count_checked();
        let migration = Migration::of(&pipeline);

        let mut json = json!({"objects": objects, "errors": errors, "warnings": warnings, "problems": findings});
        if let Some(migration) = &migration {
            json["migration"] = json!(migration);
        }
        self.output.print(&json, || {
            let reviewed = |object| migration.as_ref().is_some_and(|migration| migration.covers(object));
            let (of_files, of_objects) = findings.split_at(pipeline.source.faults.len());
            let others = of_objects.iter().filter(|finding| !finding.object.as_ref().is_some_and(reviewed));
            let others = of_files.iter().chain(others);
            let lines = others.map(|finding| format!("{}: {finding}\n", finding.problem.severity));
            let lines = lines.chain(migration.iter().map(Migration::to_string));
            let [objects, errors, warnings] =
                [(objects, "object"), (errors, "error"), (warnings, "warning")].map(counted);
            Ok(lines.chain([format!("{objects} checked: {errors}, {warnings}\n")]).collect())
        })?;
        Ok(exit_code(&findings))
    }
}

fn counted((count, noun): (usize, &str)) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
