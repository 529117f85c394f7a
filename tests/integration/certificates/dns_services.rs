//! DNS services' APIs, as local servers that follow their documentation and write what they are told to BIND.

use std::net::SocketAddr;

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::hmac;
use http::Response;
use http::request::Parts;
use http_body_util::BodyExt;
use serde_json::{Value, json};

use super::rig::*;

type Api = fn(SocketAddr, &Parts, &str) -> Response<Body>;

struct Service {
    pebble: Pebble,
    lintel: Lintel,
    _parts: (Backend, Tunnel, Folder),
}

/// Orders a zone's apex and its wildcard, whose challenges share one name.
async fn start(provider: &str, host: &'static str, api: Api, keys: &[(&str, &str)], zone: &str) -> Service {
    let (pebble, folder) = (Pebble::start().await, Folder::default());
    let (dns, one_at_a_time) = (pebble.dns.address, std::sync::Arc::new(tokio::sync::Mutex::new(())));
    let server = Backend::with().tls(&pebble.ca.issue(&[host])).serve(move |request| {
        let turn = one_at_a_time.clone().lock_owned();
        async move {
            let ((head, body), _turn) = (request.into_parts(), turn.await);
            let body = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
            tokio::task::spawn_blocking(move || api(dns, &head, &body)).await.unwrap()
        }
    });
    let tunnel = Tunnel::new(&[(host, server.address)]);
    let issuer = pebble.settings(json!({"dns": pebble.dns.solver(provider), "challenges": ["dns-01"]}));
    let lintel = Lintel::with(yaml![issuer, secret("dns", keys), sites(&[zone, &format!("*.{zone}")])]);
    let lintel = lintel.env("HTTPS_PROXY", &tunnel.url).env("NO_PROXY", "127.0.0.1");
    let lintel = lintel.env("SSL_CERT_FILE", folder.write("roots", &pebble.ca.pem)).start().await;
    Service { pebble, lintel, _parts: (server, tunnel, folder) }
}

impl Service {
    async fn issues_and_cleans_up(&self, zone: &str) {
        for host in [zone, &format!("any.{zone}")] {
            verified(&self.pebble.client(&self.lintel), host).await;
        }
        assert_eq!(self.pebble.orders().len(), 2);
        assert_eq!(self.pebble.dns.texts(&format!("_acme-challenge.{zone}")), [""; 0]);
    }
}

#[tokio::test]
async fn cloudflare_answers_challenges() {
    let service = start("cloudflare", "api.cloudflare.com", cloudflare, &[("token", TOKEN)], "zone.example").await;
    service.issues_and_cleans_up("zone.example").await;
}

#[tokio::test]
async fn route_53_answers_challenges() {
    let keys = [("accessKeyId", "AKIDEXAMPLE"), ("secretAccessKey", TOKEN)];
    let service = start("route53", "route53.amazonaws.com", route_53, &keys, "zone.example").await;
    service.issues_and_cleans_up("zone.example").await;
}

#[tokio::test]
async fn duckdns_answers_challenges_one_at_a_time() {
    let service = start("duckdns", "www.duckdns.org", duckdns, &[("token", TOKEN)], "shop.duckdns.org").await;
    service.issues_and_cleans_up("shop.duckdns.org").await;
}

#[tokio::test]
async fn a_token_in_a_url_that_cannot_be_reached_is_not_shown() {
    let service = start("duckdns", "elsewhere.example", duckdns, &[("token", TOKEN)], "shop.duckdns.org").await;
    let message = failure(&service.lintel, "shop.duckdns.org", "DnsFailed").await;
    assert_says(&message, "https://www.duckdns.org/update");
    assert!(!message.contains(TOKEN) && !service.lintel.process.stderr().contains(TOKEN), "{message}");
}

#[tokio::test]
async fn a_system_with_no_ca_certificates_is_told_what_to_do() {
    let (pebble, tunnel) = (Pebble::start().await, Tunnel::new(&[]));
    let issuer = pebble.settings(json!({"dns": pebble.dns.solver("cloudflare")}));
    let lintel = Lintel::with(yaml![issuer, secret("dns", &[("token", TOKEN)]), sites(&["*.zone.example"])]);
    let lintel = lintel.env("HTTPS_PROXY", &tunnel.url).env("NO_PROXY", "127.0.0.1").env("SSL_CERT_FILE", "/dev/null");
    assert_says(&failure(&lintel.start().await, "*.zone.example", "DnsFailed").await, "no CA certificates");
}

const TOKEN: &str = "064a0540-864c-4f0f-8bf5-23857452b0c1";
const RECORD: &str = "_acme-challenge.zone.example";

/// API v4. A record's value serves as its id.
fn cloudflare(dns: SocketAddr, head: &Parts, body: &str) -> Response<Body> {
    let answer = |status, result: Value, errors: Value| {
        respond(
            status,
            &[],
            json!({"success": status == 200, "errors": errors, "messages": [], "result": result}).to_string(),
        )
    };
    if head.headers["authorization"] != format!("Bearer {TOKEN}") {
        return answer(403, Value::Null, json!([{"code": 10000, "message": "Authentication error"}]));
    }
    let name = parameter(head.uri.query().unwrap_or_default(), "name");
    let record =
        |content: &str| json!({"id": content.trim_matches('"'), "type": "TXT", "name": RECORD, "content": content});
    let path: Vec<_> = head.uri.path().strip_prefix("/client/v4/").unwrap().split('/').collect();
    let result = match (head.method.as_str(), &path[..]) {
        ("GET", ["zones"]) => {
            name.iter().filter(|name| *name == "zone.example").map(|name| json!({"id": "z1", "name": name})).collect()
        }
        ("GET", ["zones", "z1", "dns_records"]) => texts(dns, &name.unwrap()).iter().map(|text| record(text)).collect(),
        ("POST", ["zones", "z1", "dns_records"]) => {
            let new: Value = serde_json::from_str(body).unwrap();
            assert!(
                new["type"] == "TXT" && new["name"] == RECORD && (60..=86_400).contains(&new["ttl"].as_u64().unwrap())
            );
            update(dns, &format!("add {RECORD} 1 TXT {}", new["content"].as_str().unwrap()));
            record(new["content"].as_str().unwrap())
        }
        ("DELETE", ["zones", "z1", "dns_records", id]) => {
            update(dns, &format!("delete {RECORD} TXT \"{id}\""));
            json!({"id": id})
        }
        _ => return answer(404, Value::Null, json!([{"code": 7003, "message": "No route for that URI"}])),
    };
    answer(200, result, json!([]))
}

/// API 2013-04-01, which changes whole record sets.
fn route_53(dns: SocketAddr, head: &Parts, body: &str) -> Response<Body> {
    if !head.headers["authorization"].to_str().unwrap().ends_with(&format!("Signature={}", signature_v4(head, body))) {
        return respond(403, &[], "<ErrorResponse><Error><Code>SignatureDoesNotMatch</Code></Error></ErrorResponse>");
    }
    let (element, content) = match (head.method.as_str(), head.uri.path().trim_end_matches('/')) {
        ("GET", "/2013-04-01/hostedzonesbyname") => (
            "ListHostedZonesByName",
            "<HostedZones><HostedZone><Id>/hostedzone/Z1</Id><Name>zone.example.</Name>\
             <CallerReference>1</CallerReference><Config><PrivateZone>false</PrivateZone></Config>\
             <ResourceRecordSetCount>3</ResourceRecordSetCount></HostedZone></HostedZones>\
             <IsTruncated>false</IsTruncated><MaxItems>100</MaxItems>"
                .into(),
        ),
        ("GET", "/2013-04-01/hostedzone/Z1/rrset") => {
            let record = |text| format!("<ResourceRecord><Value>{text}</Value></ResourceRecord>");
            let records =
                Some(texts(dns, RECORD).into_iter().map(record).collect::<String>()).filter(|all| !all.is_empty());
            let set = records.map(|records| {
                format!(
                    "<ResourceRecordSet><Name>{RECORD}.</Name><Type>TXT</Type><TTL>120</TTL>\
                     <ResourceRecords>{records}</ResourceRecords></ResourceRecordSet>"
                )
            });
            let end = "<IsTruncated>false</IsTruncated><MaxItems>300</MaxItems>";
            (
                "ListResourceRecordSets",
                format!("<ResourceRecordSets>{}</ResourceRecordSets>{end}", set.unwrap_or_default()),
            )
        }
        ("POST", "/2013-04-01/hostedzone/Z1/rrset") => {
            assert_says(body, &format!("<Name>{RECORD}.</Name>"));
            update(dns, &format!("delete {RECORD} TXT"));
            for value in body.split("<Value>").skip(1).filter(|_| !body.contains("<Action>DELETE</Action>")) {
                update(
                    dns,
                    &format!("add {RECORD} 1 TXT {}", value.split('<').next().unwrap().replace("&quot;", "\"")),
                );
            }
            ("ChangeResourceRecordSets", "<ChangeInfo><Id>/change/C1</Id><Status>PENDING</Status></ChangeInfo>".into())
        }
        _ => return respond(404, &[], ""),
    };
    let namespace = "https://route53.amazonaws.com/doc/2013-04-01/";
    respond(
        200,
        &[],
        format!("<?xml version=\"1.0\"?><{element}Response xmlns=\"{namespace}\">{content}</{element}Response>"),
    )
}

fn signature_v4(head: &Parts, body: &str) -> String {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().concat();
    let hash = |text: &str| hex(digest(&SHA256, text.as_bytes()).as_ref());
    let header =
        |name: &str| head.headers.get(name).map_or_else(|| head.uri.host().unwrap(), |value| value.to_str().unwrap());
    let signed = header("authorization").split("SignedHeaders=").nth(1).unwrap().split(',').next().unwrap();
    let headers: Vec<_> = signed.split(';').map(|name| format!("{name}:{}\n", header(name))).collect();
    let mut query: Vec<_> = head.uri.query().unwrap_or_default().split('&').collect();
    query.sort();
    let request = [head.method.as_str(), head.uri.path(), &query.join("&"), &headers.concat(), signed, &hash(body)];
    let scope = [&header("x-amz-date")[..8], "us-east-1", "route53", "aws4_request"];
    let message = ["AWS4-HMAC-SHA256", header("x-amz-date"), &scope.join("/"), &hash(&request.join("\n"))].join("\n");
    let sign = |key: Vec<u8>, part: &str| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes()).as_ref().to_vec()
    };
    hex(&scope.into_iter().chain([&*message]).fold(format!("AWS4{TOKEN}").into_bytes(), sign))
}

/// Each domain has one TXT value.
fn duckdns(dns: SocketAddr, head: &Parts, _: &str) -> Response<Body> {
    let get = |name| parameter(head.uri.query().unwrap(), name).unwrap_or_default();
    if head.uri.path() != "/update" || get("token") != TOKEN || get("domains") != "shop" {
        return respond(200, &[], "KO");
    }
    update(dns, "delete _acme-challenge.shop.duckdns.org TXT");
    if !get("txt").is_empty() && get("clear") != "true" {
        update(dns, &format!("add _acme-challenge.shop.duckdns.org 1 TXT \"{}\"", get("txt")));
    }
    respond(200, &[], "OK")
}
