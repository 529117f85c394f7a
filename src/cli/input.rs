//! Reads and compiles once, for the commands that only look.

use clap::Args;

use super::{Failure, remark};
use crate::app::{Pipeline, Selection};
use crate::compile::Reason;
use crate::source::{self, Source};

#[derive(Args)]
pub struct Input {
    #[command(flatten)]
    pub selection: Selection,
}

impl Input {
    /// Writes nothing, to the cluster or to disk.
    pub async fn compile(&self) -> Result<Pipeline, Failure> {
        let (source, api) = match self.selection.open_files(None)? {
            Some(files) => (Source::files(files, false), None),
            None => self.selection.watch_cluster().await.map(|(source, api)| (source, Some(api)))?,
        };
        let mut pipeline = Pipeline::new(source, self.selection.environment(api.as_ref(), (80, 443)));
        while pipeline.settle().is_none() {
            pipeline.source.changed().await?;
            // One list of each kind is enough, so the right to watch is not needed.
            let watches = pipeline.source.cluster.iter().flat_map(|cluster| &cluster.watches);
            let mut watches = watches.filter(|(_, state)| !state.synced);
            if let Some((scope, reason)) = watches.find_map(|(scope, state)| Some((scope, state.error.clone()?))) {
                return Err(source::Error::Unlisted { kind: scope.kind, reason }.into());
            }
        }
        for (key, reason) in pipeline.source.cluster.iter().flat_map(source::Cluster::overdue) {
            remark(format_args!("warning: {key} cannot be read, so it counts as missing: {reason}"));
        }
        let is_contested = || pipeline.findings().iter().any(|found| found.problem.reason == Reason::HOST_TAKEN);
        if api.is_some() && pipeline.compiler.seniority().pages().is_empty() && is_contested() {
            let namespace = &pipeline.environment.namespace;
            remark(format_args!(
                "warning: the namespace {namespace:?} has no record of claims, so a host's owner may not be the one \
                 that is served: give Lintel's own with --namespace"
            ));
        }
        Ok(pipeline)
    }
}
