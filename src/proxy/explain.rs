//! Follows a request through a config without serving it, using the proxy's own matching code.

use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;

use http::Request;
use http::uri::Scheme;
use serde::Serialize;

use super::body::Body;
use super::client::Client;
use super::course::{follow, settle_path};
use super::exchange::Exchange;
use super::failure::Failure;
use super::matcher::{matches, path_matches, takes};
use super::target;
use super::tls::Session;
use crate::model::{Bind, Config, Handler, HostPattern, Route, StreamRoute, TlsPolicy, VirtualHost};

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Explanation {
    /// The normalised host.
    pub host: String,
    pub tls: Option<Arc<TlsPolicy>>,
    /// Layer-4 routes that get to see the connection first.
    pub streams: Vec<Arc<StreamRoute>>,
    /// All routes of the host, in order.
    pub routes: Vec<Considered>,
    /// The handler that gives the response.
    pub answer: Option<Handler>,
    /// The path and query after rewrites.
    pub uri: String,
    /// Lintel's own answer, if no route gives one.
    pub refusal: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Considered {
    pub route: Arc<Route>,
    pub verdict: Verdict,
}

#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Verdict {
    Answers,
    /// It matches, and passes the request on.
    Applies,
    /// It would match, but an earlier route answers.
    Shadowed,
    /// The first condition that does not hold.
    Misses(String),
}

/// `request` has an absolute URI.
pub fn explain(config: &Config, bind: Bind, request: Request<()>, client_ip: IpAddr) -> Explanation {
    let server = config.servers.get(&bind).cloned().unwrap_or_default();
    let mut client = Client::new(SocketAddr::new(client_ip, 0), SocketAddr::new(client_ip, 0), server.public_port);
    if request.uri().scheme() == Some(&Scheme::HTTPS) {
        let server_name = request.uri().host().map(|host| host.to_ascii_lowercase().into());
        client.tls = Some(Session {
            policy: Arc::default(),
            version: "TLSv1.3",
            cipher: "",
            alpn: None,
            server_name,
            certificate: None,
        });
    }
    let mut ex = Exchange::new(request.into_parts().0, Body::Empty, Rc::new(client), &config.trust.proxies);
    let host = server.hosts.best(ex.host());
    let fallback =
        server.hosts.get(&HostPattern::Any).filter(|any| host.is_some_and(|it| it.falls_back && !Arc::ptr_eq(it, any)));
    let tables = |host: &'_ Arc<VirtualHost>| host.tables.matching(ex.host()).cloned().collect::<Vec<_>>();
    let own_streams = host.map(tables).into_iter().flatten().flat_map(|table| table.streams.clone());
    let routes: Vec<_> =
        host.into_iter().chain(fallback).flat_map(tables).flat_map(|table| table.routes.clone()).collect();
    let mut explanation = Explanation {
        host: ex.host().into(),
        tls: host.and_then(|host| host.tls.clone()),
        streams: server.streams.iter().cloned().chain(own_streams).collect(),
        ..Explanation::default()
    };
    let walked = ex.malformed.take().map_or_else(|| walk(routes, &mut ex, &mut explanation.routes), Err);
    explanation.answer = walked.clone().ok();
    explanation.refusal = walked.err().map(|failure| format!("{}: {failure}", failure.status));
    explanation.uri = String::from_utf8_lossy(&target::for_http1(&ex.head).concat()).into();
    explanation
}

fn walk(routes: Vec<Arc<Route>>, ex: &mut Exchange, considered: &mut Vec<Considered>) -> Result<Handler, Failure> {
    let mut remaining = routes.iter();
    settle_path(ex, move |ex: &mut Exchange| {
        remaining.find_map(|route| takes(route, ex).map(|taken| taken.then_some(&**route)).transpose()).transpose()
    })?;
    let mut answer = None;
    for route in routes {
        let verdict = if !takes(&route, ex)? {
            Verdict::Misses(first_miss(&route, ex)?)
        } else if answer.is_some() {
            Verdict::Shadowed
        } else {
            answer = follow(&route.handlers, ex, &mut Vec::new())?.cloned();
            if answer.is_some() { Verdict::Answers } else { Verdict::Applies }
        };
        considered.push(Considered { route, verdict });
    }
    answer.ok_or(Failure::new(http::StatusCode::NOT_FOUND, "no route"))
}

fn first_miss(route: &Route, ex: &Exchange) -> Result<String, Failure> {
    if !path_matches(&route.path, ex.path())? {
        return Ok(format!("the path {} is not {}", ex.path(), brief(&route.path)));
    }
    let missed = route.conditions.iter().find(|condition| !matches(condition, ex).unwrap_or(false));
    Ok(format!("it needs {}", brief(&missed)))
}

fn brief(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().replace('"', "").replace(':', ": ").replace(',', ", ")
}
