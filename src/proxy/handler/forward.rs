//! Hands a request to a backend.

use std::sync::{Arc, LazyLock};

use http::request::Parts;
use http::{HeaderMap, StatusCode};

use super::affinity::Token;
use super::{Handle, Next, Reply, Steps, edit_request, edit_response, ready};
use crate::model::{Affinity, Backend, Balance, HeaderEdit, Proxy, Retry, Timeouts, Upstream};
use crate::proxy::body::Response;
use crate::proxy::builder::Builder;
use crate::proxy::exchange::Exchange;
use crate::proxy::failure::Failure;
use crate::proxy::upstream::{Call, Caller, Choice, Cluster, Peer, Replay, score, stable_hash, weighted};

pub fn build(proxy: &Proxy, builder: &Builder<'_>) -> Box<dyn Handle> {
    let policy = Policy {
        balance: proxy.balance.clone(),
        affinity: proxy.affinity.clone(),
        retry: proxy.retry.clone(),
        timeouts: proxy.timeouts,
        request_headers: proxy.request_headers.clone(),
    };
    let policy = if policy == **USUAL { USUAL.clone() } else { Arc::new(policy) };
    if let [Backend { weight: 1.., handlers, upstream: Some(upstream) }] = &*proxy.backends
        && handlers.is_empty()
    {
        return Box::new(Forward { cluster: builder.cluster(upstream), policy });
    }
    let branches = proxy.backends.iter().map(|backend| {
        let cluster = backend.upstream.as_ref().map(|upstream| builder.cluster(upstream));
        let mut steps = super::build(&backend.handlers, builder).into_vec();
        steps.push(match cluster.clone() {
            Some(cluster) => Box::new(Forward { cluster, policy: policy.clone() }),
            None => Box::new(NO_BACKEND),
        });
        (backend.weight, Branch { cluster, steps: steps.into() })
    });
    Box::new(Split { branches: branches.collect(), failover: proxy.failover, policy: policy.clone() })
}

#[derive(Default, PartialEq)]
struct Policy {
    balance: Balance,
    affinity: Option<Box<Affinity>>,
    retry: Option<Box<Retry>>,
    timeouts: Timeouts,
    request_headers: Vec<HeaderEdit>,
}

/// Shared by most routes, which keeps it in the processor's cache.
static USUAL: LazyLock<Arc<Policy>> = LazyLock::new(Arc::default);

impl Policy {
    fn choice(&self, ex: &Exchange) -> Choice {
        // Without a key there is no hash, or all such requests would land on one endpoint.
        let hash = |key| Some(ex.render(key)).filter(|key| !key.is_empty()).map(|key| stable_hash(0, key.as_bytes()));
        match &self.balance {
            Balance::RoundRobin => Choice::RoundRobin,
            Balance::LeastRequests => Choice::LeastRequests,
            Balance::Hash(key) => hash(key).map_or(Choice::RoundRobin, Choice::Hash),
            Balance::Subset { key, size } => {
                hash(key).map_or(Choice::RoundRobin, |key| Choice::Subset(key, size.get()))
            }
        }
    }

    fn token(&self, ex: &Exchange) -> Option<Token> {
        Token::read(self.affinity.as_ref()?, ex)
    }
}

/// Chooses among backends.
struct Split {
    branches: Vec<(u32, Branch)>,
    failover: bool,
    policy: Arc<Policy>,
}

struct Branch {
    cluster: Option<Arc<Cluster>>,
    steps: Steps,
}

impl Handle for Split {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        if self.failover {
            return Box::pin(self.first_to_take(ex));
        }
        match self.choose(ex, |_| true) {
            Some(branch) => Next::only(&branch.steps).run(ex),
            None => ready(ex.fail(NO_BACKEND)),
        }
    }
}

impl Split {
    fn choose(&self, ex: &Exchange, allowed: impl Fn(&Branch) -> bool) -> Option<&Branch> {
        let branches =
            self.branches.iter().filter(|(_, branch)| allowed(branch)).map(|(weight, branch)| (*weight, branch));
        let branches: Vec<_> = branches.collect();
        let pinned = self.policy.token(ex).and_then(|token| {
            let holds = |branch: &&Branch| branch.cluster.as_ref().is_some_and(|it| has_endpoint(it, token.endpoint));
            branches.iter().map(|(_, branch)| *branch).find(holds)
        });
        let ticket = || if let Choice::Hash(key) = self.policy.choice(ex) { key } else { fastrand::u64(..) };
        let is_logged_in = |branch: &&Branch| {
            branch.cluster.as_ref().zip(ex.owner.as_ref()).is_some_and(|(it, owner)| owner.endpoint_in(it).is_some())
        };
        let pinned = branches.iter().map(|(_, branch)| *branch).find(is_logged_in).or(pinned);
        pinned.or_else(|| weighted(&branches, ticket()).copied())
    }

    /// Moves on to another backend for as long as the request has reached none.
    async fn first_to_take(&self, ex: &mut Exchange) -> Response {
        let body = Replay::new(std::mem::take(&mut ex.body), false);
        let snapshot = ex.snapshot();
        let moves_on = self.policy.retry.as_ref().is_none_or(|retry| retry.attempts > 0);
        let (mut tried, mut last) = (Vec::<&Branch>::new(), None);
        loop {
            let untried = |branch: &Branch| !tried.iter().any(|other| std::ptr::eq(*other, branch));
            let up = |branch: &Branch| untried(branch) && branch.cluster.as_ref().is_some_and(|it| it.is_available());
            let Some(branch) = self.choose(ex, up).or_else(|| self.choose(ex, untried)) else {
                return last.unwrap_or_else(|| ex.fail(NO_BACKEND));
            };
            (ex.body, ex.failure, ex.delivered) = (body.start(), None, false);
            let response = Next::only(&branch.steps).run(ex).await;
            if ex.failure.is_none() || ex.delivered || !moves_on || !body.can_restart() {
                return response;
            }
            ex.restore(snapshot.clone());
            tried.push(branch);
            last = Some(response);
        }
    }
}

struct Forward {
    cluster: Arc<Cluster>,
    policy: Arc<Policy>,
}

impl Handle for Forward {
    fn handle<'a>(&'a self, ex: &'a mut Exchange, _: Next<'a>) -> Reply<'a> {
        Box::pin(async move { self.forward(ex).await.unwrap_or_else(|failure| ex.fail(failure)) })
    }
}

impl Forward {
    async fn forward(&self, ex: &mut Exchange) -> Result<Response, Failure> {
        Cluster::break_loops(&mut ex.head.headers)?;
        let policy = &*self.policy;
        let token = policy.token(ex);
        let rebalances = policy.affinity.as_ref().filter(|affinity| affinity.rebalance);
        let key = rebalances.and_then(|_| token.map_or_else(|| Some(fastrand::u64(..)), |token| token.key));
        let call = Call {
            choice: key.map_or_else(|| policy.choice(ex), Choice::Hash),
            pinned: token.filter(|_| key.is_none()).map(|token| token.endpoint),
            retry: policy.retry.as_deref(),
            timeouts: policy.timeouts.or(ex.timeouts),
            upgrade: ex.upgrade.clone(),
            client: Some((ex.client.remote, ex.client.local)),
            owner: ex.owner.clone(),
        };
        let body = std::mem::take(&mut ex.body);
        let (upstream, edits) = (&self.cluster.upstream, &policy.request_headers);
        let mut outgoing = Outgoing { ex, upstream, edits, unedited: None, endpoint: 0 };
        let mut answer = self.cluster.call(&mut outgoing, body, &call).await?;
        let endpoint = outgoing.endpoint;
        ex.tunnel = answer.tunnel;
        if let Some(affinity) = &policy.affinity {
            // The key is kept unless a failure led somewhere else.
            let key = key.filter(|key| home(&self.cluster, *key) == Some(endpoint));
            let stays = |token: &Token| {
                let returns = key.is_none() && !affinity.move_on_failure;
                token.endpoint == endpoint || (returns && has_endpoint(&self.cluster, token.endpoint))
            };
            match token.filter(stays) {
                Some(token) if affinity.idle.is_some() => {
                    token.used_now().write(affinity, ex, answer.response.headers_mut())
                }
                Some(_) => {}
                None => Token::new(endpoint, key).write(affinity, ex, answer.response.headers_mut()),
            }
        }
        Ok(answer.response)
    }
}

struct Outgoing<'a> {
    ex: &'a mut Exchange,
    upstream: &'a Upstream,
    edits: &'a [HeaderEdit],
    /// Kept so that a second try does not edit twice.
    unedited: Option<Box<HeaderMap>>,
    endpoint: u64,
}

impl Caller for Outgoing<'_> {
    fn head(&self) -> &Parts {
        &self.ex.head
    }

    fn delivered(&mut self) {
        self.ex.delivered = true;
    }

    fn informed(&self, mut response: http::Response<()>) {
        if let Some(interim) = self.ex.interim.as_ref().filter(|interim| interim.has_room()) {
            // What a route hides from the client in the response, it hides here too.
            edit_response(&mut response, self.ex);
            interim.push(response);
        }
    }

    fn prepare(&mut self, peer: &Peer) {
        (self.ex.upstream, self.endpoint) = (Some(peer.address), peer.id);
        if !self.edits.is_empty() {
            match &self.unedited {
                Some(headers) => self.ex.head.headers.clone_from(headers),
                None => self.unedited = Some(self.ex.head.headers.clone().into()),
            }
            edit_request(self.edits, self.ex);
        }
        if let Some(trace) = &mut self.ex.trace {
            trace.begin_try(&mut self.ex.head, self.upstream, Some(peer.address));
        }
    }

    fn tried(&mut self, outcome: Result<StatusCode, &Failure>) {
        if let Some(trace) = &mut self.ex.trace {
            trace.end_try(outcome);
        }
    }
}

/// The endpoint that a key hashes to while all are healthy.
fn home(cluster: &Cluster, key: u64) -> Option<u64> {
    cluster.known_peers().iter().max_by_key(|peer| score(key, peer)).map(|peer| peer.id)
}

fn has_endpoint(cluster: &Cluster, id: u64) -> bool {
    cluster.known_peers().iter().any(|peer| peer.id == id)
}

const NO_BACKEND: Failure = Failure::new(StatusCode::INTERNAL_SERVER_ERROR, "the route has no valid backend");
