//! Certificates at the first handshake.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::rig::*;

/// An `ask` endpoint that permits the names in its list.
struct Ask {
    permitted: Arc<Mutex<Vec<&'static str>>>,
    backend: Backend,
}

impl Ask {
    fn new(names: &[&'static str]) -> Self {
        let permitted = Arc::new(Mutex::new(names.to_vec()));
        let names = permitted.clone();
        let backend = Backend::serve(move |request| {
            let get = |name| parameter(request.uri().query().unwrap(), name).unwrap();
            assert_eq!((request.method().as_str(), &*get("key")), ("GET", "k"));
            std::future::ready(respond(
                if names.lock().unwrap().contains(&&*get("domain")) { 204 } else { 404 },
                &[],
                "",
            ))
        });
        Self { permitted, backend }
    }

    fn rules(&self) -> Value {
        json!({"ask": format!("http://{}/known?key=k", self.backend.address)})
    }
}

#[tokio::test]
async fn fifty_first_handshakes_over_two_replicas_make_one_order_and_a_denied_name_makes_none() {
    let (pebble, ask) = (Pebble::start().await, Ask::new(&["customer.web.example"]));
    let config =
        yaml![settings(json!({"issuers": [pebble.issuer("pebble", json!({}))], "onDemand": ask.rules()})), fallback()];
    let first = Lintel::start(&config).await;
    let second = Lintel::with(&config).state(first.state()).start().await;
    pebble.validate_at(&[&first, &second]);
    pebble.serves_a_crowd_on_demand(&[pebble.client(&first), pebble.client(&second)]).await;
    assert!(ask.backend.requests() < 25, "answers should be shared");
    assert!(!first.probe("/metrics").await.text().contains("web.example"));
}

#[tokio::test]
async fn patterns_permit_names_on_a_wildcard_site_with_the_issuer_that_it_picks() {
    let pebble = Pebble::start().await;
    let config =
        json!({"issuers": [pebble.issuer("pebble", json!({}))], "onDemand": {"hosts": ["**.apps.web.example"]}});
    let wildcard =
        json!({"hosts": ["*.apps.web.example", "*.web.example"], "tls": {"onDemand": true, "issuer": "internal"}});
    let lintel = pebble.lintel(yaml![settings(config), site_with("apps", wildcard)]).await;
    handshake(&lintel, "a.apps.web.example").await.unwrap();
    for outside in ["unlisted.web.example", "no.site.apps.web.example"] {
        assert!(handshake(&lintel, outside).await.is_err(), "{outside}");
    }
    assert_eq!((Stored::all(&lintel, "lintel-cert").len(), pebble.gate.backend.requests()), (1, 0));
}

#[tokio::test]
async fn certificates_follow_their_site_to_another_issuer() {
    let pebble = Pebble::start().await;
    let config =
        settings(json!({"issuers": [pebble.issuer("pebble", json!({}))], "onDemand": {"hosts": ["*.web.example"]}}));
    let trial = site_with("fallback", json!({"fallback": true, "tls": {"onDemand": true, "issuer": "internal"}}));
    let lintel = pebble.lintel(yaml![config, trial]).await;
    verified(&lintel, "customer.web.example").await;
    lintel.apply(yaml![config, fallback()]).await;
    verified(&pebble.client(&lintel), "customer.web.example").await;
    assert_eq!(pebble.orders(), ["customer.web.example"]);
}

#[tokio::test]
async fn an_ask_endpoint_that_redirects_fails_or_stalls_permits_nothing() {
    let yes = Backend::text("yes");
    let location = format!("http://{}/", yes.address);
    let ask = Backend::serve(move |request| {
        let (domain, location) = (parameter(request.uri().query().unwrap(), "domain").unwrap(), location.clone());
        async move {
            match &*domain {
                "redirect.test" => respond(302, &[("location", &location)], ""),
                "error.test" => respond(500, &[], ""),
                _ => std::future::pending().await,
            }
        }
    });
    let rules = json!({"onDemand": {"ask": format!("http://{}/", ask.address)}});
    let lintel = Lintel::start(yaml![settings(rules), fallback()]).await;
    for host in ["redirect.test", "error.test", "stall.test"] {
        assert!(handshake(&lintel, host).await.is_err(), "{host}");
    }
    assert_eq!((ask.requests(), yes.requests()), (3, 0));
    assert_eq!(lintel.metric("lintel_on_demand_requests_total", &[("result", "denied")]).await, Some(3.0));
}

#[tokio::test]
async fn the_limit_on_new_names_outlasts_a_restart() {
    let rules = json!({"onDemand": {"hosts": ["*.test"], "ordersPerHour": 2}});
    let lintel = Lintel::start(yaml![settings(rules), fallback()]).await;
    let outcomes = async |lintel: &Lintel, hosts: [&str; 3]| {
        let mut outcomes = Vec::new();
        for host in hosts {
            outcomes.push(handshake(lintel, host).await.is_ok());
        }
        outcomes
    };
    assert_eq!(outcomes(&lintel, ["a.test", "b.test", "c.test"]).await, [true, true, false]);
    assert_eq!(outcomes(&lintel.restart().await, ["c.test", "a.test", "b.test"]).await, [false, true, true]);
}

#[tokio::test]
async fn permission_is_asked_again_at_renewal_and_idle_names_are_let_go() {
    let ask = Ask::new(&["stays.test", "leaves.test", "idle.test"]);
    let issuers = json!([{"name": "short", "internal": {"lifetime": "8s"}}]);
    let config = json!({"issuers": issuers, "onDemand": ask.rules(), "keepUnusedCertificates": "3s"});
    let lintel = Lintel::start(yaml![settings(config), fallback()]).await;
    let stays = verified(&lintel, "stays.test").await;
    verified(&lintel, "idle.test").await;
    verified(&lintel, "leaves.test").await;
    ask.permitted.lock().unwrap().retain(|name| *name != "leaves.test");
    verified(&lintel, "leaves.test").await;
    assert_says(&failure(&lintel, "leaves.test", "NotPermitted").await, "/known answered 404");
    replaced(&lintel, "stays.test", &stays).await;
    for name in ["lintel-cert-leaves.test", "lintel-cert-idle.test"] {
        eventually(&format!("{name} to be removed"), async || !Stored::new(&lintel, name).0.exists()).await;
    }
    assert!(handshake(&lintel, "leaves.test").await.is_err());
    handshake(&lintel, "idle.test").await.unwrap();
}
