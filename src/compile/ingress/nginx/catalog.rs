//! Every annotation of ingress-nginx, and what Lintel does with it. `docs/annotations.md` is made from this.

pub const PREFIX: &str = "nginx.ingress.kubernetes.io/";

pub struct Entry {
    pub name: &'static str,
    pub support: Support,
    /// What it has no effect without.
    pub needs: Option<&'static str>,
    pub does: &'static str,
    /// How that differs from what ingress-nginx does.
    pub differs: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Support {
    Acts,
    /// It tunes something that Lintel does not have or does not need told.
    Needless,
    Unsupported,
}

impl Entry {
    pub fn why_unused(&self, on_canary: bool) -> String {
        match self.needs {
            _ if on_canary && !self.name.contains("canary") => {
                "it has no effect: a canary takes it from the main Ingress".into()
            }
            Some(needs) => format!("it has no effect without {needs}"),
            None => "it has no effect beside this Ingress's other annotations and rules".into(),
        }
    }
}

pub fn find(name: &str) -> Option<&'static Entry> {
    entries().find(|entry| entry.name == name)
}

/// What to tell the user about a name that is not in the catalog.
pub fn unknown(name: &str) -> String {
    if let Some((_, advice)) = OBSOLETE.iter().find(|(start, _)| name.starts_with(start)) {
        return format!("ingress-nginx dropped this annotation, and it is ignored; {advice}");
    }
    let hint = nearest(name).map(|nearest| format!(" (the nearest is {nearest})")).unwrap_or_default();
    format!("ingress-nginx has no such annotation, and it is ignored{hint}")
}

/// The annotation that an unknown name may be a misspelling of.
pub fn nearest(name: &str) -> Option<&'static str> {
    within(name.len() / 3, name)
}

/// The annotation that an unknown name is at most so many slips away from.
pub fn within(slips: usize, name: &str) -> Option<&'static str> {
    if OBSOLETE.iter().any(|(start, _)| name.starts_with(start)) {
        return None;
    }
    let name = name.to_ascii_lowercase().replace("blacklist", "denylist").replace("blocklist", "denylist");
    let distances = entries().map(|entry| (strsim::damerau_levenshtein(entry.name, &name), entry.name));
    distances.min().filter(|(distance, _)| *distance <= slips).map(|(_, nearest)| nearest)
}

fn entries() -> impl Iterator<Item = &'static Entry> {
    SECTIONS.iter().flat_map(|(_, entries)| *entries)
}

const OBSOLETE: [(&str, &str); 7] = [
    ("secure-backends", "use backend-protocol: HTTPS"),
    ("grpc-backend", "use backend-protocol: GRPC"),
    ("secure-verify-ca-secret", "use proxy-ssl-secret and proxy-ssl-verify"),
    ("global-rate-limit", "use limit-rps, which counts on each replica"),
    ("session-cookie-hash", "remove it"),
    ("add-base-url", "remove it"),
    ("enable-opentracing", "use enable-opentelemetry"),
];

macro_rules! catalog {
    ($($title:literal {
        $($support:ident $name:literal $(needs $needs:literal)? : $does:literal $(differs $differs:literal)?;)+
    })+) => {
        const SECTIONS: &[(&str, &[Entry])] = &[$(($title, &[$(Entry {
            name: $name,
            support: Support::$support,
            needs: optional!($($needs)?),
            does: $does,
            differs: optional!($($differs)?),
        }),+])),+];
    };
}

macro_rules! optional {
    () => {
        None
    };
    ($text:literal) => {
        Some($text)
    };
}

catalog! {
    "Paths and hosts" {
        Acts "use-regex": "Paths are regular expressions, in any case and anchored at the start.";
        Acts "rewrite-target": "Replaces the whole path, with `$1` to `$9` from the rule's. A URL redirects with 302."
            differs "Escapes such as `%2F` in a group are kept, not decoded.";
        Acts "x-forwarded-prefix" needs "rewrite-target": "Sets `X-Forwarded-Prefix`.";
        Acts "app-root": "Redirects `/` to this path with 302, for the whole host.";
        Acts "server-alias": "More names for the first rule's host. A name that has rules of its own keeps them.";
        Acts "ssl-passthrough": "Passes the host's TLS connections to the backend of `/`, or of the first path."
            differs "It needs no flag, and the address lists still hold. With a login, a limit or a snippet that protects, connections are closed unless the operator waives it.";
    }
    "Redirects" {
        Acts "ssl-redirect": "`false` serves a host under `spec.tls` over plain HTTP too.";
        Acts "force-ssl-redirect": "Redirects to HTTPS even without `spec.tls`.";
        Acts "preserve-trailing-slash": "Whether the redirect to HTTPS keeps a final slash.";
        Acts "use-port-in-redirects": "Puts the port in the redirects to HTTPS and to or from `www`.";
        Acts "from-to-www-redirect": "Redirects the host's `www` or bare twin to it with 308.";
        Acts "permanent-redirect": "Redirects every request to this URL with 301.";
        Acts "permanent-redirect-code" needs "permanent-redirect": "Another status, from 300 to 308.";
        Acts "temporal-redirect": "The same with 302. It wins over `permanent-redirect`.";
        Acts "temporal-redirect-code" needs "temporal-redirect": "Another status, from 300 to 307.";
        Acts "relative-redirects" needs "app-root, or a path that ends in a slash":
            "Leaves the scheme and host out of those redirects.";
    }
    "Access" {
        Acts "allowlist-source-range": "Addresses and ranges, between commas. Others get 403.";
        Acts "whitelist-source-range": "The older name. `allowlist-source-range` wins.";
        Acts "denylist-source-range": "These get 403, before any other check.";
        Acts "satisfy": "`any` lets in a request that passes one of the allow list, `auth-type` and `auth-url`."
            differs "With `any`, the deny list still holds.";
        Acts "auth-type": "`basic` asks for a password, and removes `Authorization`. `digest` is not supported.";
        Acts "auth-secret" needs "auth-type": "The Secret with the users. A line that is locked or [cannot be used](site.md#authentication) is a warning."
            differs "A user with a DES hash cannot log in.";
        Acts "auth-secret-type" needs "auth-type":
            "`auth-file`: htpasswd text under the key `auth`. `auth-map`: a hash under each user's name.";
        Acts "auth-realm" needs "auth-type": "The realm of the challenge.";
    }
    "External authentication" {
        Acts "auth-url": "Asks this URL first: 2xx allows, 401 and 403 deny, all else is 500."
            differs "In the URL's host, the only variable is `$host`, on a rule with an exact host.";
        Acts "auth-method" needs "auth-url": "The method of that request. Default: GET.";
        Acts "auth-signin" needs "auth-url": "Where a 401 redirects to, with the request's URL in `rd`.";
        Acts "auth-signin-redirect-param" needs "auth-signin": "Another name for `rd`.";
        Acts "auth-response-headers" needs "auth-url": "Headers of the answer that replace the client's.";
        Acts "auth-request-redirect" needs "auth-url": "The value of `X-Auth-Request-Redirect`.";
        Acts "auth-proxy-set-headers" needs "auth-url": "A ConfigMap of headers for that request.";
        Acts "auth-always-set-cookie" needs "auth-url": "Passes on its cookies with the backend's errors too.";
        Acts "auth-cache-key" needs "auth-url": "Remembers answers by this key, for each route and replica."
            differs "An answer that sets a cookie is never remembered. `$remote_user` is all of `Authorization`.";
        Acts "auth-cache-duration" needs "auth-cache-key": "Statuses and times, in `ms`, `s`, `m`, `h` or `d`. Default: `200 202 401 5m`.";
        Acts "enable-global-auth": "`false` leaves out the `auth-url` of the LintelConfig's defaults.";
        Needless "auth-keepalive": "Connections are always pooled.";
        Needless "auth-keepalive-requests": "Connections are always pooled.";
        Needless "auth-keepalive-timeout": "Connections are always pooled.";
        Needless "auth-keepalive-share-vars": "Both requests always have the same `X-Request-ID`.";
    }
    "Client certificates" {
        Acts "auth-tls-secret": "Asks the whole host's clients for a certificate from this Secret's `ca.crt`, and refuses those that its [`ca.crl`](certificates.md#revocation-lists) revokes."
            differs "A request over plain HTTP counts as one with no certificate.";
        Acts "auth-tls-verify-client" needs "auth-tls-secret":
            "`on`, `off`, `optional` or `optional_no_ca`, which admits other CAs' certificates, but none that has expired or is revoked. A failure is 400.";
        Acts "auth-tls-verify-depth" needs "auth-tls-secret": "How many intermediate CAs may be used. Default: 1.";
        Acts "auth-tls-error-page" needs "auth-tls-secret": "Redirects a failure to this URL.";
        Acts "auth-tls-match-cn" needs "auth-tls-secret": "A regular expression on the subject. Others get 403.";
        Acts "auth-tls-pass-certificate-to-upstream" needs "auth-tls-secret": "Sends it in `ssl-client-cert`.";
    }
    "Limits" {
        Acts "proxy-body-size": "The largest request body, such as `8m`; larger ones get 413. `0` is no limit.";
        Acts "limit-rps": "Requests a second for each client address, Ingress and replica. More get 503.";
        Acts "limit-rpm": "The same for a minute.";
        Acts "limit-burst-multiplier" needs "limit-rps or limit-rpm": "A burst is this many times the rate. Default: 5.";
        Acts "limit-connections": "Requests at one time, counted in the same way.";
        Acts "limit-allowlist" needs "a limit on requests": "Addresses and ranges that are not counted.";
        Acts "limit-whitelist" needs "a limit on requests": "The older name.";
        Acts "limit-rate": "Sends each response at no more than this many KiB a second."
            differs "It does not need `proxy-buffering`.";
        Acts "limit-rate-after" needs "limit-rate": "This many KiB go at full speed first.";
    }
    "CORS" {
        Acts "enable-cors": "Answers any OPTIONS from an allowed origin with 204, and marks other responses.";
        Acts "cors-allow-origin" needs "enable-cors": "Origins; `https://*.example.com` is one label. Default: `*`.";
        Acts "cors-allow-methods" needs "enable-cors": "Default: GET, PUT, POST, DELETE, PATCH and OPTIONS.";
        Acts "cors-allow-headers" needs "enable-cors": "Default: ingress-nginx's nine, from `DNT` to `Authorization`.";
        Acts "cors-expose-headers" needs "enable-cors": "Default: none.";
        Acts "cors-allow-credentials" needs "enable-cors": "Default: `true`.";
        Acts "cors-max-age" needs "enable-cors": "Seconds. Default: 1728000.";
    }
    "Backends" {
        Acts "backend-protocol": "`HTTP`, `HTTPS`, `GRPC`, `GRPCS`, `AUTO_HTTP` or `FCGI`. It wins over `appProtocol`.";
        Acts "service-upstream": "Connects to the Service's cluster IP instead of its endpoints.";
        Acts "upstream-vhost": "The `Host` that the backend gets.";
        Acts "proxy-connect-timeout": "Whole seconds.";
        Acts "proxy-read-timeout": "The longest wait for the backend to send, also on WebSockets and gRPC streams.";
        Acts "proxy-send-timeout": "The longest wait for the backend to take more of the request.";
        Acts "proxy-next-upstream": "When to try again: `timeout`, `http_503` and the like, `non_idempotent`, or `off`."
            differs "Unless it is `off`, `error` and `invalid_header` are implied.";
        Acts "proxy-next-upstream-tries": "Tries in all, up to 11. Default: 3."
            differs "An endpoint that refuses the connection does not use up a try.";
        Acts "proxy-next-upstream-timeout": "No further try starts after this many seconds.";
        Acts "proxy-request-buffering": "`on` reads a body before the backend is asked, and sends it with its length."
            differs "Only up to 1 MiB, and never for gRPC. Larger bodies are streamed.";
        Acts "fastcgi-index" needs "backend-protocol: FCGI": "The script for a path that ends in a slash.";
        Acts "fastcgi-params-configmap" needs "backend-protocol: FCGI": "A ConfigMap of FastCGI parameters.";
        Acts "default-backend": "A Service whose first port answers when the backend has no endpoints."
            differs "It gets the request as a GET with no body.";
        Acts "custom-http-errors": "Statuses that the default backend answers instead, told `X-Code` and more. Without one, a plain page does.";
        Acts "disable-proxy-intercept-errors" needs "custom-http-errors": "Replaces only Lintel's own errors.";
        Acts "mirror-target": "Also sends each request to this URL, and ignores the answer.";
        Acts "mirror-host" needs "mirror-target": "The copy's `Host`. Default: the URL's.";
        Acts "mirror-request-body" needs "mirror-target": "`off` leaves the body out of the copy.";
        Needless "proxy-buffering": "Responses are streamed, as with the default, `off`.";
        Needless "proxy-buffer-size": "A response's headers may take 64 KiB."
            differs "A larger size does not raise that.";
        Needless "proxy-buffers-number": "There are no buffers to size.";
        Needless "proxy-busy-buffers-size": "There are no buffers to size.";
        Needless "proxy-max-temp-file-size": "Nothing is written to disk.";
        Needless "client-body-buffer-size": "Nothing is written to disk.";
        Needless "proxy-http-version": "Backends get HTTP/1.1." differs "`1.0` is not obeyed.";
        Needless "connection-proxy-header": "Connections are kept alive, and WebSockets pass."
            differs "No value but `keep-alive` is obeyed.";
        Needless "http2-push-preload": "Browsers no longer take pushes.";
    }
    "TLS to backends" {
        Acts "proxy-ssl-secret" needs "a backend over TLS": "A Secret with a client certificate, a `ca.crt`, or both.";
        Acts "proxy-ssl-verify" needs "a backend over TLS": "`on` verifies the backend against that `ca.crt`."
            differs "A `ca.crl` in the Secret is honoured too.";
        Acts "proxy-ssl-verify-depth" needs "proxy-ssl-verify": "How many intermediate CAs may be used. Default: 1.";
        Acts "proxy-ssl-name" needs "a backend over TLS": "The name to verify. Default: `SERVICE.NAMESPACE.svc`.";
        Acts "proxy-ssl-server-name" needs "a backend over TLS": "`on` sends that name as the SNI.";
        Acts "proxy-ssl-protocols" needs "a backend over TLS": "`TLSv1.2`, `TLSv1.3` or both."
            differs "Older versions are never used.";
        Needless "proxy-ssl-ciphers": "Only AEAD ciphers with forward secrecy are ever used."
            differs "The list is not applied.";
        Needless "ssl-ciphers": "The same towards clients." differs "The list is not applied.";
        Needless "ssl-prefer-server-ciphers": "No cipher on offer is weak.";
    }
    "Balancing and sessions" {
        Acts "load-balance": "`round_robin` or `ewma`."
            differs "`ewma` picks the endpoint with the fewest open requests, not the lowest latency.";
        Acts "upstream-hash-by": "Equal values of this text go to one endpoint. It wins over `load-balance`."
            differs "Keys map to other endpoints than in ingress-nginx.";
        Acts "upstream-hash-by-subset" needs "upstream-hash-by": "They go to one of a few endpoints instead.";
        Acts "upstream-hash-by-subset-size" needs "upstream-hash-by-subset": "How many. Default: 3.";
        Acts "affinity": "`cookie` keeps a client on one endpoint."
            differs "ingress-nginx's cookies are not read, so each session is placed anew once.";
        Acts "affinity-mode" needs "affinity": "`balanced` moves some sessions to new endpoints; `persistent` none.";
        Acts "session-cookie-name" needs "affinity": "Default: `INGRESSCOOKIE`.";
        Acts "session-cookie-path" needs "affinity": "Default: the rule's path, or `/` if that is an expression.";
        Acts "session-cookie-domain" needs "affinity": "The cookie's `Domain`.";
        Acts "session-cookie-expires" needs "affinity": "Seconds until its `Expires`.";
        Acts "session-cookie-max-age" needs "affinity": "Its `Max-Age`.";
        Acts "session-cookie-secure" needs "affinity": "Marks it `Secure` over plain HTTP too.";
        Acts "session-cookie-samesite" needs "affinity": "`None`, `Lax` or `Strict`.";
        Acts "session-cookie-conditional-samesite-none" needs "affinity, and session-cookie-samesite: None":
            "Omits `None` for browsers that misread it.";
        Acts "session-cookie-change-on-failure" needs "affinity": "Moves a session whose endpoint failed, for good.";
    }
    "Canaries" {
        Acts "canary": "This Ingress takes a part of the requests of another with the same host and path.";
        Acts "canary-by-header" needs "canary": "Those with `always` in this header, and none with `never`.";
        Acts "canary-by-header-value" needs "canary-by-header": "Those with this value instead.";
        Acts "canary-by-header-pattern" needs "canary-by-header": "Those that match this regular expression instead.";
        Acts "canary-by-cookie" needs "canary": "Then those with `always` in this cookie, and none with `never`.";
        Acts "canary-weight" needs "canary": "Then this many in 100.";
        Acts "canary-weight-total" needs "canary-weight": "Another number than 100."
            differs "A total under 100 is obeyed, where ingress-nginx takes 100.";
        Acts "affinity-canary-behavior" needs "canary": "`legacy` lets a session change sides. Default: `sticky`.";
    }
    "Headers, logs and snippets" {
        Acts "custom-headers": "A ConfigMap of response headers. In the class for ingress-nginx, a `$` in a value is plain text.";
        Acts "proxy-redirect-from" needs "proxy-redirect-to": "The start of a `Location` or `Refresh` URL to replace, or `~` and an expression.";
        Acts "proxy-redirect-to" needs "proxy-redirect-from": "Its replacement.";
        Acts "proxy-cookie-domain": "`FROM TO`: replaces the domain of the backend's cookies.";
        Acts "proxy-cookie-path": "`FROM TO`: replaces the start of their path. In both, `FROM` can be `~` and an expression.";
        Acts "enable-access-log": "`false` keeps the requests out of the access log.";
        Acts "configuration-snippet": "The [common directives](migrate-ingress-nginx.md#snippets), for each path."
            differs "`add_header` acts as if it said `always`.";
        Acts "server-snippet": "The same, and `location` blocks, for the whole host."
            differs "Every Ingress's snippet holds, not only the oldest's, and its locations come before all paths.";
        Acts "auth-snippet" needs "auth-url": "`proxy_set_header` for the request to `auth-url`.";
        Needless "enable-rewrite-log": "`lintel explain` shows rewrites.";
        Unsupported "stream-snippet": "It denies the routes. Use a listener in the LintelConfig, or a TCPRoute.";
        Acts "enable-opentelemetry": "Whether the requests are [traced](monitoring.md#traces), if the LintelConfig has `tracing`.";
        Acts "opentelemetry-operation-name": "The name of their spans."
            differs "Variables for a query, a header or a cookie are refused, and `$request_uri` has no query.";
        Acts "opentelemetry-trust-incoming-span": "Whether a client's trace goes on. With `false`, a new one begins."
            differs "Only the LintelConfig can have the client's sampling decision followed.";
        Unsupported "enable-modsecurity": "Lintel has no web application firewall, so `true` denies the routes.";
        Unsupported "enable-owasp-core-rules": "`true` denies the routes.";
        Unsupported "modsecurity-snippet": "It denies the routes.";
        Unsupported "modsecurity-transaction-id": "Lintel has no web application firewall.";
    }
}

#[cfg(test)]
mod tests;
