//! Steps that run only for some requests.

use super::{Handle, Next, Reply, Steps, ready};
use crate::model::Matcher;
use crate::proxy::exchange::Exchange;
use crate::proxy::matcher::matches;

pub struct When {
    pub matcher: Matcher,
    pub steps: Steps,
    pub otherwise: Steps,
}

impl Handle for When {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, next: Next<'a>) -> Reply<'a> {
        match matches(&self.matcher, ex) {
            Ok(true) => Box::pin(async move { next.after(&self.steps).run(ex).await }),
            Ok(false) if self.otherwise.is_empty() => next.run(ex),
            Ok(false) => Box::pin(async move { next.after(&self.otherwise).run(ex).await }),
            Err(failure) => ready(ex.fail(failure)),
        }
    }
}
