//! One request on its way through the routes.

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;

use http::request::Parts;
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, Version, header};
use ipnet::IpNet;

use super::body::{Body, Response};
use super::budget::Budget;
use super::client::Client;
use super::failure::Failure;
use super::forwarding::{self, Identity};
use super::interim::Interim;
use super::record::Record;
use super::trace::Trace;
use super::tunnel::Tunnel;
use super::upstream::Owner;
use super::{fields, limits, target};
use crate::model::{HeaderEdit, Host, PathError, RequestPath, Timeouts, decode_path, has_readings, plainest_reading};

pub struct Exchange {
    /// The URI is a normalised path and a query: change it through [`set_target`](Self::set_target). Whatever the
    /// protocol, the host is in the `Host` header. Hop-by-hop headers are gone and the forwarding ones are set.
    pub head: Parts,
    pub body: Body,
    pub client: Rc<Client>,
    /// The groups of the last path expression that matched, by number and by name, with their escapes.
    pub captures: Vec<(Box<str>, Box<str>)>,
    /// Why the response is an error of Lintel's own, if it is.
    pub failure: Option<Failure>,
    /// The status that an error page stands in for.
    pub error_status: Option<StatusCode>,
    /// The name that authentication established.
    pub user: Option<Box<str>>,
    /// The endpoint of the latest try.
    pub upstream: Option<SocketAddr>,
    /// Whether the request gets a line in the access log, if there is one.
    pub logged: bool,
    /// What a proxy step falls back on where it sets no timeout of its own.
    pub timeouts: Timeouts,
    /// The largest body that the step which answers may take, or 0 for any.
    pub body_limit: u64,
    pub(super) budget: Budget,
    /// Edits that earlier steps will make to the response.
    pub(super) response_edits: Vec<Arc<[HeaderEdit]>>,
    /// The protocol that the client asks to switch to.
    pub(super) upgrade: Option<HeaderValue>,
    /// The backend's side, once it has agreed.
    pub(super) tunnel: Option<Box<Tunnel>>,
    /// Where a backend's interim responses go, if the client takes them.
    pub(super) interim: Option<Rc<Interim>>,
    /// For connections to backends that are this client's alone.
    pub(super) owner: Option<Owner>,
    /// Set while it is open what backends get of the path.
    pub(super) unsettled: Option<Box<SentTarget>>,
    /// Set by a login, whose name and headers later routes can match, until those routes have been rehearsed.
    pub(super) just_logged_in: bool,
    /// Whether a backend may have acted on the request.
    pub(super) delivered: bool,
    pub(super) aborted: bool,
    /// Set when a route removed `Server`, so that it is not added again.
    pub(super) anonymous: bool,
    /// Set if the request cannot be routed.
    pub(super) malformed: Option<Failure>,
    pub(super) record: Record,
    /// Only while tracing is on.
    pub(super) trace: Option<Box<Trace>>,
    authority: HeaderValue,
    host: Box<str>,
    decoded_path: Option<String>,
    /// Only after a rewrite, or if it has doubled slashes.
    original: Option<Box<Uri>>,
    identity: Identity,
}

#[derive(Clone)]
pub(super) struct Snapshot {
    head: Parts,
    captures: Vec<(Box<str>, Box<str>)>,
    decoded_path: Option<String>,
    original: Option<Box<Uri>>,
}

/// A target whose path backends could read in several ways.
pub(super) struct SentTarget {
    pub uri: Uri,
    /// Whether the path has no normal form, so that the request's URI has only one of its readings.
    pub is_ambiguous: bool,
}

impl Exchange {
    pub(super) fn new(mut head: Parts, body: Body, client: Rc<Client>, proxies: &[IpNet]) -> Self {
        let upgrade = asked_upgrade(&head);
        let (authority, host) = match take_authority(&mut head, &client) {
            Ok((authority, host)) => (authority, Ok(host)),
            Err(failure) => (HeaderValue::from_static(""), Err(failure)),
        };
        if head.version >= Version::HTTP_2 && head.headers.get_all(header::COOKIE).iter().nth(1).is_some() {
            let cookies = fields::value(fields::joined(&head.headers, &header::COOKIE, "; "));
            head.headers.insert(header::COOKIE, cookies);
        }
        let identity = forwarding::identify(&mut head.headers, &client, &authority, proxies);
        let mut exchange = Self {
            head,
            body,
            client,
            captures: Vec::new(),
            failure: None,
            error_status: None,
            user: None,
            upstream: None,
            logged: true,
            timeouts: Timeouts::default(),
            body_limit: 0,
            budget: Budget::default(),
            response_edits: Vec::new(),
            upgrade,
            tunnel: None,
            interim: None,
            owner: None,
            unsettled: None,
            just_logged_in: false,
            delivered: false,
            aborted: false,
            anonymous: false,
            malformed: None,
            record: Record::start(),
            trace: None,
            authority,
            host: Box::default(),
            decoded_path: None,
            original: None,
            identity,
        };
        let checked = host.map(|host| exchange.host = host).and_then(|()| exchange.normalise_target());
        exchange.malformed = checked.err();
        exchange
    }

    /// The normalised host that the request is routed by.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The host and port as the client sent them.
    pub fn authority(&self) -> &HeaderValue {
        &self.authority
    }

    /// The decoded path, which is what routes match. `head.uri.path()` has the escapes.
    pub fn path(&self) -> &str {
        self.decoded_path.as_deref().unwrap_or_else(|| self.head.uri.path())
    }

    /// The URI before any rewrite. It is normalised, apart from doubled slashes that a backend would get too.
    pub fn original_uri(&self) -> &Uri {
        self.original.as_deref().unwrap_or(&self.head.uri)
    }

    /// Replaces the path and query. The path has its escapes, and is normalised like a client's.
    pub fn set_target(&mut self, path: &str, query: Option<&str>) -> Result<(), Failure> {
        let (raw, decoded) = RequestPath::parse(path)?.into_changes();
        let path = raw.as_deref().unwrap_or(path);
        // To a URL parser, this would begin a host.
        let escaped = path.strip_prefix("/\\").map(|rest| format!("/%5C{rest}"));
        let before = std::mem::replace(&mut self.head.uri, uri_of(escaped.as_deref().unwrap_or(path), query)?);
        target::forget_path(&mut self.head);
        self.original.get_or_insert_with(|| before.into());
        self.decoded_path = decoded.or_else(|| escaped.map(|_| path.to_owned()));
        Ok(())
    }

    /// What routes can change of the request, to [`restore`](Self::restore) it later.
    pub(super) fn snapshot(&self) -> Snapshot {
        let (head, captures) = (self.head.clone(), self.captures.clone());
        Snapshot { head, captures, decoded_path: self.decoded_path.clone(), original: self.original.clone() }
    }

    pub(super) fn restore(&mut self, snapshot: Snapshot) {
        Snapshot {
            head: self.head,
            captures: self.captures,
            decoded_path: self.decoded_path,
            original: self.original,
        } = snapshot;
    }

    /// Has backends get the path as it was sent, unless a route rewrites it.
    pub(super) fn keep_spelling(&mut self, sent: Uri) {
        target::spell_path(&mut self.head, sent.path());
        // In a redirect, two slashes at the start would name another site.
        if self.original.is_none()
            && target::with_doubled_slashes(&self.head).is_some_and(|path| !path.starts_with("//"))
        {
            self.original = uri_of(sent.path(), sent.query()).ok().map(Box::new);
        }
    }

    /// Runs `rehearse` on the request with another path, taken as it is, and then undoes what routes can change.
    pub(super) fn with_path<T>(&mut self, path: &str, rehearse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let (other, snapshot) = (uri_of(path, self.head.uri.query()).ok()?, self.snapshot());
        (self.head.uri, self.decoded_path) = (other, Some(decode_path(path)));
        let result = rehearse(self);
        self.restore(snapshot);
        result
    }

    /// The first query parameter of this name, decoded.
    pub fn query_parameter(&self, name: &str) -> Option<Cow<'_, str>> {
        let pairs = self.head.uri.query()?.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        pairs.filter(|(key, _)| decode_form(key) == name).map(|(_, value)| decode_form(value)).next()
    }

    pub fn cookie(&self, name: &str) -> Option<&str> {
        fields::cookie(&self.head.headers, name)
    }

    /// The peer's address, or the one that trusted proxies report.
    pub fn client_ip(&self) -> IpAddr {
        self.identity.ip
    }

    /// Whether the client used TLS, to Lintel or to a trusted proxy.
    pub fn is_secure(&self) -> bool {
        self.identity.secure
    }

    pub fn request_id(&self) -> &HeaderValue {
        &self.identity.request_id
    }

    /// The lines of a forwarding header as the peer sent them.
    pub fn received(&self, name: &HeaderName) -> impl Iterator<Item = &HeaderValue> {
        self.identity.received.iter().filter(move |(sent, _)| sent == name).map(|(_, value)| value)
    }

    pub fn is_grpc(&self) -> bool {
        is_grpc(&self.head.headers)
    }

    pub fn is_about_server(&self) -> bool {
        self.head.method == Method::OPTIONS && self.head.uri.path() == "*"
    }

    pub fn is_websocket(&self) -> bool {
        self.upgrade.as_ref().is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
    }

    /// The response for an error of Lintel's own, in gRPC's form for a gRPC request. The reason goes to the log.
    pub fn fail(&mut self, failure: Failure) -> Response {
        let response = if self.is_grpc() { failure.grpc_response() } else { failure.response() };
        self.failure = Some(failure);
        response
    }

    /// Closes the connection, or resets the stream, instead of answering.
    pub fn abort(&mut self) -> Response {
        self.aborted = true;
        Response::default()
    }

    fn normalise_target(&mut self) -> Result<(), Failure> {
        let uri = &self.head.uri;
        if self.head.method == Method::CONNECT {
            return Err(Failure::new(StatusCode::METHOD_NOT_ALLOWED, "CONNECT is not served"));
        }
        if self.is_about_server() {
            return Ok(());
        }
        if uri.path().len() + uri.query().map_or(0, str::len) > limits::URI_BYTES {
            return Err(Failure::URI_TOO_LONG);
        }
        let parsed = RequestPath::parse(uri.path());
        let is_ambiguous = matches!(parsed, Err(PathError::Ambiguous));
        let (raw, decoded) = if is_ambiguous {
            let plainest = plainest_reading(uri.path()).ok_or(PathError::Ambiguous)?;
            let (_, decoded) = RequestPath::parse(&plainest)?.into_changes();
            (Some(plainest), decoded)
        } else {
            parsed?.into_changes()
        };
        self.decoded_path = decoded;
        self.unsettled = has_readings(uri.path()).then(|| SentTarget { uri: uri.clone(), is_ambiguous }.into());
        if let Some(raw) = raw {
            self.head.uri = uri_of(&raw, uri.query())?;
        } else if uri.authority().is_some() {
            self.head.uri = match uri.path_and_query() {
                // That of `http://host#` prints as a slash too, but in a URI of its own it would be an empty path.
                Some(both) if both.as_str() == "/" => Uri::default(),
                Some(both) if both.as_str().starts_with('/') => both.clone().into(),
                _ => uri_of(uri.path(), uri.query())?,
            };
        }
        Ok(())
    }
}

/// gRPC proper: gRPC-Web is ordinary HTTP to a proxy.
pub fn is_grpc(headers: &HeaderMap) -> bool {
    let subtype =
        headers.get(header::CONTENT_TYPE).and_then(|value| value.as_bytes().strip_prefix(b"application/grpc"));
    subtype.is_some_and(|rest| matches!(rest.first(), None | Some(b'+' | b';')))
}

/// Leaves exactly one `Host` header, and returns it with its normal form.
fn take_authority(head: &mut Parts, client: &Client) -> Result<(HeaderValue, Box<str>), Failure> {
    let bad = Failure::bad_request;
    let mut lines = head.headers.get_all(header::HOST).iter();
    let (line, None) = (lines.next(), lines.next()) else { return Err(bad("two Host headers")) };
    let normal = |value: &HeaderValue| Some(Box::from(Host::normalise(value.to_str().ok()?)?));
    let authority = match (head.uri.authority(), line) {
        (None, Some(line)) => return Ok((line.clone(), normal(line).ok_or(bad("malformed host"))?)),
        (Some(authority), _) => fields::value(authority.as_str()),
        (None, None) if head.version == Version::HTTP_10 => {
            match &client.tls.as_ref().and_then(|tls| tls.server_name()) {
                Some(name) => fields::value(*name),
                None => fields::value(client.local.to_string()),
            }
        }
        (None, None) => return Err(bad("no Host header")),
    };
    let host = normal(&authority).ok_or(bad("malformed host"))?;
    // In HTTP/1.1 an absolute target overrides Host. In later versions the two must agree.
    if head.version >= Version::HTTP_2 && line.is_some_and(|line| normal(line).as_ref() != Some(&host)) {
        return Err(bad("Host and :authority differ"));
    }
    head.headers.insert(header::HOST, authority.clone());
    Ok((authority, host))
}

fn asked_upgrade(head: &Parts) -> Option<HeaderValue> {
    let protocol = head.headers.get(header::UPGRADE)?;
    let asked = head.version == Version::HTTP_11 && fields::has_item(&head.headers, &header::CONNECTION, "upgrade");
    // After a switch to HTTP/2 or TLS, the client could send the backend requests that no route has seen.
    let escapes = fields::split_list(protocol.as_bytes()).any(|item| {
        ["h2", "http/", "tls"]
            .iter()
            .any(|start| item.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start.as_bytes())))
    });
    (asked && !escapes).then(|| protocol.clone())
}

fn uri_of(path: &str, query: Option<&str>) -> Result<Uri, Failure> {
    let text = match query {
        Some(query) => format!("{path}?{query}"),
        None => path.to_owned(),
    };
    let parsed = PathAndQuery::try_from(text).ok().filter(|parsed| parsed.path() == path);
    parsed.map(Uri::from).ok_or(Failure::bad_request("the rewritten URI is not valid"))
}

fn decode_form(text: &str) -> Cow<'_, str> {
    match text.contains('+') {
        true => percent_encoding::percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned().into(),
        false => percent_encoding::percent_decode_str(text).decode_utf8_lossy(),
    }
}
